import type { Place } from '../settings';
import { Announcer } from './announcer';
import { Batches } from './batches';
import { Follower } from './follower';
import type { Mirror } from './mirror';
import { Receipts } from './receipts';
import { Tables } from './tables';

const poolNumbers = new WeakMap<object, number>();
let pools = 0;

/** Equal for the collections that are asked for with the same `url` or `pgPool`, and the same `pgSchema`. */
export function homeOf({ url, pgPool, pgSchema }: Place): string {
  if (pgPool && !poolNumbers.has(pgPool)) poolNumbers.set(pgPool, ++pools);
  return JSON.stringify([pgPool ? poolNumbers.get(pgPool) : url, pgSchema]);
}

const homes = new Map<string, Home>();

/** What the open collections of one schema share. */
export class Home {
  readonly tables: Tables;
  readonly follower: Follower;
  readonly receipts: Receipts;
  readonly announcer: Announcer;
  readonly batches: Batches;

  private constructor(
    readonly key: string,
    place: Place,
  ) {
    this.tables = new Tables(place, (message) => this.follower.heard(message));
    this.follower = new Follower(this.tables);
    this.receipts = new Receipts(this.tables);
    this.announcer = new Announcer(this.tables.connections);
    this.batches = new Batches(this);
  }

  /** It lasts until the last collection that is added to its follower has left. */
  static of(place: Place): Home {
    const key = homeOf(place);
    const home = homes.get(key) ?? new Home(key, place);
    homes.set(key, home);
    return home;
  }

  async leave(mirror: Mirror): Promise<void> {
    const { follower } = this;
    if (!follower.mirrors.has(mirror)) return;
    follower.remove(mirror);
    const told = this.announcer.flush();
    if (follower.mirrors.size > 0) return told;
    homes.delete(this.key);
    await Promise.all([told, this.receipts.close()]);
    this.tables.close();
  }
}
