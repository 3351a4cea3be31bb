import type { Table } from '../table/table';
import { replace } from '../table/updates';
import type { Change } from '../table/view';

/** The record of a collection's or a database's backups, as its companion stores it. Only `BackupState` changes it. */

/** A folder or database, as the maker of backups. */
export interface Source {
  id: string;
  /** The id of the first source in the line that it was restored or copied from. */
  family: string;
  /** The time of the other source's state that it began with, if it was restored. */
  restored?: number;
}

/** An object that holds one collection. */
export interface Stored {
  key: string;
  bytes: number;
  /** The SHA-256 of the object. */
  stored: string;
  /** Differs whenever a new one is called for: by other documents, settings or recipients. */
  state: string;
}

/** The newest full backup. */
export interface Last extends Stored {
  time: number;
  recipients?: string;
  /** How many objects the listing had that was made for it. */
  listed?: number;
  /** For a set, the backups of its collections. */
  members?: (Stored & { name: string })[];
}

/** The end of the newest full backup's chain of increments. */
export interface Chain {
  id: string;
  number: number;
  /** The SHA-256 of its last object, as stored, and the time of that. */
  link: string;
  time: number;
  bytes: number;
  /** The version of the state that it leads to. */
  version: string | undefined;
  /** The process that adds to it. */
  owner?: string;
  /** The next increment, from before it is sent until it is known to have arrived. */
  sending?: { key: string; time: number };
}

/** What pruning needs to know of a backup. */
export interface Made {
  key: string;
  time: number;
  chain?: string;
  keep?: string;
  /** The checksum of an object with settings that no other backup shares. */
  settings?: string;
}

/** A restore of a whole database, from before it changes the first collection until after the last. */
export interface Restoring {
  id: string;
  at?: number;
  source?: string;
  keepsOthers?: boolean;
  /** When it was begun, by the clock that dates documents. */
  since: number;
  /** The checksums of the collections that it was asked to replace, and of those that it puts in their place. */
  sums: string[];
}

/** What holds whatever the bucket. */
export interface Identity {
  source: Source;
  /** What tells the folder or database that `source` belongs to from a copy of it. */
  place: string;
  /** Whether it has been backed up or restored before. */
  established?: boolean;
  /** The checksum of the documents that migrations began the collection with. */
  seed?: string;
  /** Whether it was restored from an encrypted backup, and has made no plain one since. */
  encrypted?: boolean;
  /** How things stood at its first backup, for telling whether backups that name no source are its own. */
  unlabelled?: { until: number; established: boolean; oldestDocument?: number };
  restoring?: Restoring;
  /** The id of the last restore that was begun. */
  lastRestore?: string;
  /** Earlier versions kept these here, for one bucket. They are only read. */
  last?: Last & { destination: string; chain?: { time?: number } };
  made?: Made[];
  served?: number;
  sets?: { set: string; key: string }[];
}

/** What holds for one bucket and prefix. */
export interface Uploads {
  last?: Last;
  /** Its backups that are still there, which spares pruning a request for each. */
  made?: Made[];
  /** The times of full backups that were begun and not seen to end. All or part of them may be in the bucket. */
  unfinished?: number[];
  /** The time of the last tick of the schedule that has its backup. */
  served?: number;
  /** The rules of pruning that schedules go by, each with the time at which it lapses unless it is renewed. */
  rules?: Record<string, number>;
  /** The other sources that pruning last warned of. */
  warnedOf?: string;
  /** Whether the store refuses `If-None-Match`. */
  unconditional?: boolean;
}

/** The chain changes with every increment, so it is a document of its own. */
export interface Destination {
  uploads: Uploads;
  chain?: Chain;
}

export interface BackupRecord {
  identity: Identity;
  destinations: Record<string, Destination>;
}

const IDENTITY = 'backups';

export function readRecord(table: Table | undefined): Partial<BackupRecord> & Pick<BackupRecord, 'destinations'> {
  const destinations: BackupRecord['destinations'] = {};
  const read = <T>(id: string): T | undefined => {
    const doc = table?.get(id);
    return doc && JSON.parse(JSON.stringify(table?.shape.content(doc)));
  };
  for (const { id } of table?.all() ?? []) {
    const [kind, destination] = String(id).split(' ');
    if (kind === 'uploads' && destination)
      destinations[destination] = {
        uploads: read(String(id)) as Uploads,
        chain: read<{ end: Chain }>(`chain ${destination}`)?.end,
      };
  }

  return { identity: read(IDENTITY), destinations };
}

/** The changes that make a table hold a record. */
export function changesTo({ identity, destinations }: BackupRecord, table: Table): Change[] {
  const wanted = new Map<string, object>([[IDENTITY, identity]]);
  for (const [destination, { uploads, chain }] of Object.entries(destinations)) {
    wanted.set(`uploads ${destination}`, uploads);
    if (chain) wanted.set(`chain ${destination}`, { end: chain });
  }
  const del = table.all().flatMap(({ id }) => (wanted.has(String(id)) ? [] : String(id)));
  const put = [...wanted].flatMap(
    ([id, doc]) => replace({ id }, doc, { upsert: true })(table, { pkEntropy: 1 }).change.put ?? [],
  );
  return del.length + put.length > 0 ? [{ del, put }] : [];
}
