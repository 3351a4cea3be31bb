import { StowError } from '../../errors';
import { type Listed, type Metadata, mapInBatches } from './bucket';
import type { Label } from './label';

/** A full backup in a listing. Its time is the server's. */
export interface Entry extends Listed {
  time: number;
}

/** The backup of one collection in a set. A set by an earlier version has only its name, key and source. */
export interface Member {
  name: string;
  key: string;
  source: string;
  bytes?: number;
  count?: number;
  /** The SHA-256 of the object. A key function can give its key to another, once it has been deleted. */
  stored?: string;
}

/** A full backup that has been looked at. Only a set has `members`. */
export interface Full extends Entry, Label {
  metadata: Metadata;
  members?: Member[];
}

/** A backup is dated just before it is stored, and stores round their times down. */
const TIME_SLACK_MS = 3000;

/** No backup is from later than the server stored it, whatever the clock of its maker said. */
export function dated(object: Listed, claimed: number): Entry {
  return { ...object, time: claimed > object.stored + TIME_SLACK_MS ? object.stored : claimed };
}

export const newestFirst = (a: { time: number; key: string }, b: { time: number; key: string }): number =>
  b.time - a.time || (a.key < b.key ? 1 : -1);

export const vanished = (key: string): StowError => new StowError('BACKUP', `${key} is listed, but is not there.`);

/** The full backups of one collection or database, for the length of one job. */
export abstract class Catalog {
  /** Newest first. */
  entries: Entry[] = [];
  /** The objects that could not be inspected, and why. They are passed over. */
  readonly unreadable = new Map<string, Error>();

  /** Undefined if the entry turns out not to be a backup of this owner, or cannot be read. */
  abstract look(entry: Entry): Promise<Full | undefined>;

  async inspect(entries: readonly Entry[]): Promise<Full[]> {
    return (await mapInBatches(entries, (entry) => this.look(entry))).filter((full) => full !== undefined);
  }

  /** The first of `entries` that `wanted` accepts. */
  async first(wanted: (full: Full) => boolean = () => true, entries = this.entries): Promise<Full | undefined> {
    for (const entry of entries) {
      const full = await this.look(entry);
      if (full && wanted(full)) return full;
    }
    return undefined;
  }
}
