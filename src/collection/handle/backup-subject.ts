import type { Captured, Mark, Owner, Snapshot, Subject, Target } from '../../backup/subject';
import { uptime, wallClock } from '../../clock';
import { hasCode } from '../../errors';
import { immediately, runAsync, type Steps } from '../../steps';
import { backendFor } from '../../storage/backends';
import type { Replica } from '../../storage/replica';
import { closing, type Guard, passiveHost, type Storage } from '../../storage/storage';
import type { Table } from '../../table/table';
import type { Core } from '../core';
import { refuseNewer } from '../write/migration-count';

/** An open collection, as backups see it. */

interface Saved {
  readonly replica: Replica;
  readonly storage: Storage;
}

const tableNumbers = new WeakMap<Table, number>();
let tables = 0;

export function markOf({ replica: { table }, storage }: Saved): Mark {
  if (!tableNumbers.has(table)) tableNumbers.set(table, ++tables);
  return { version: storage.version, stamp: `${tableNumbers.get(table)}.${table.version}` };
}

export function capture(saved: Saved): Captured {
  return { ...saved.replica.table.contents, exists: saved.storage.exists, stamp: markOf(saved).stamp };
}

/** Catches up with everything that was saved before the call, in its turn among the handle's writes. */
export async function refresh({ runner, storage, state }: Core, then = (): void => {}): Promise<void> {
  await runner.runInternal(function* () {
    yield* storage.refresh(state.deadline());
    then();
  });
}

export async function settled({ runner }: Core): Promise<void> {
  await runner.runInternal(() => immediately(() => {}));
}

function snapshotOf(name: string, saved: Saved): Snapshot {
  return { ...markOf(saved), collections: new Map([[name, capture(saved)]]), time: wallClock() };
}

/** The saved state, without the use of the handle. */
function readAfresh(core: Core): Steps<Snapshot> {
  const settings = { ...core.settings, ...core.place, readOnly: true, indexes: undefined };
  const host = passiveHost(core.name, settings, (warning) => core.report('warning', warning));
  const storage = backendFor(settings).open(host);
  function* read(): Steps<Snapshot> {
    yield* storage.refresh(uptime() + settings.lockTimeout);
    return snapshotOf(core.name, { replica: host.replica, storage });
  }
  return closing(storage, read());
}

async function snapshot(core: Core): Promise<Snapshot> {
  // A program may call s3() and close at once. What the closed handle has in memory may be out of date by now.
  if (!core.runner.active) return runAsync(readAfresh(core));
  let taken: Snapshot | undefined;
  await refresh(core, () => {
    taken = snapshotOf(core.name, core);
  });
  return taken ?? snapshotOf(core.name, core);
}

export class CollectionSubject implements Subject, Target {
  readonly name: string;
  readonly place: Owner['place'];

  constructor(private readonly core: Core) {
    [this.name, this.place] = [core.name, core.place];
  }

  get settings(): Core['settings'] {
    return this.core.settings;
  }

  get table(): Table {
    return this.core.table;
  }

  get sharesTransactions(): boolean {
    return this.core.replica.sharedTransactions > 0;
  }

  readonly warn: Owner['warn'] = (warning) => this.core.report('warning', warning);

  emit(...event: Parameters<Subject['emit']>): void {
    this.core.report(...event);
  }

  async mark(): Promise<Mark> {
    this.core.tryToRead(false);
    return markOf(this.core);
  }

  snapshot(): Promise<Snapshot> {
    return snapshot(this.core);
  }

  settled(): Promise<void> {
    return settled(this.core);
  }

  async catchUp(): Promise<boolean> {
    try {
      if (this.core.runner.active) await refresh(this.core);
      return true;
    } catch (error) {
      if (!hasCode(error, 'CORRUPT')) throw error;
      return false;
    }
  }

  checkMigrations(count: number): void {
    refuseNewer(this.core.state, count, 'The replacement for');
  }

  async replace(...[contents, guard]: Parameters<Target['replace']>): Promise<void> {
    const { runner, writer } = this.core;
    await runner.run('restore', () => writer.replace(contents, guard));
  }

  /** The handle stays open, as if another process had dropped the collection. */
  async drop(guard?: Guard): Promise<void> {
    const { runner, committer, table } = this.core;
    await runner.run('restore', function* () {
      yield* committer.replace({ meta: table.meta, docs: [] }, guard);
      // Another process may write between the two.
      yield* committer.drop((docs) => void (docs.length > 0 && guard?.(docs)));
    });
  }
}
