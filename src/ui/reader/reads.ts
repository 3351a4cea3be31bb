import { PassThrough } from 'node:stream';
import type { Database, Options } from '../../index';
import { check, exportDocuments } from '../../tools';
import type { Backup, Doc, Input, Output, Reads, Search } from '../protocol';
import { cellOf, fieldOf } from '../values';
import { Versions } from '../versions';
import { profileOf, seriesOf } from './charts';
import type { Collections } from './collections';
import { columnsOf, pathsOf, sampleOf } from './fields';
import { Searcher } from './search';

const MOST_COLUMNS = 60;

type Handlers = { [N in keyof Reads]: (input: Input<N>) => Promise<Output<N>> };

export function readsOf(collections: Collections, db: Database, options: Options): Handlers {
  const searcher = new Searcher(collections);
  const all = async (name: string, search: Search): Promise<readonly Doc[]> =>
    searcher.all(await collections.get(name), search);
  return {
    async page({ collection: name, search, skip }) {
      const collection = await collections.get(name);
      const { docs, ...found } = await searcher.page(collection, search, skip);
      const versions = new Versions(collection);
      // The sample keeps the columns in one order from page to page. It gives way where there are too many.
      const own = search.pipeline
        ? columnsOf(docs, { ...versions.managed, hk: '' })
        : columnsOf(docs, versions.managed);
      const wide = search.pipeline ? own : columnsOf([...sampleOf(collection), ...docs], versions.managed);
      const fields = wide.length > MOST_COLUMNS ? own : wide;
      const columns = fields.slice(0, MOST_COLUMNS);
      const rows = docs.map((doc) => ({
        key: search.pipeline ? undefined : versions.keyOf(doc),
        cells: columns.map((field) => fieldOf(doc, field)).map((value) => (value === undefined ? null : cellOf(value))),
      }));
      return { ...found, columns, moreColumns: fields.length - columns.length, rows };
    },

    async document({ collection: name, key, known }) {
      const collection = await collections.get(name);
      const versions = new Versions(collection);
      const doc = versions.find(collection, key);
      if (!doc) return null;
      const now = versions.of(doc);
      return now.version === known ? now : { ...now, doc };
    },

    result: async ({ collection, search, at }) => (await all(collection, search))[at] ?? null,
    fields: async ({ collection }) => pathsOf(sampleOf(await collections.get(collection))),
    profile: async ({ collection, search, field }) => profileOf(await all(collection, search), field),
    series: async ({ collection, search, x, y }) => seriesOf(await all(collection, search), x, y),

    async export({ collection, search, to }) {
      const chunks: Uint8Array[] = [];
      const stream = new PassThrough().on('data', (chunk) => chunks.push(chunk));
      await exportDocuments(await all(collection, search), stream, { to });
      await new Promise((resolve) => stream.end().on('end', resolve));
      return chunks;
    },

    async versions({ collection: name, search }) {
      const collection = await collections.get(name);
      const versions = new Versions(collection);
      const docs = await searcher.all(collection, { filter: search.filter, words: search.words });
      return {
        count: docs.length,
        versions: new Map(docs.map((doc) => [versions.keyOf(doc), versions.versionOf(doc)])),
      };
    },

    async check({ collection }) {
      const { lockOwner, ...report } = await check(collection, options);
      return { ...report, lockOwner: lockOwner && { ...lockOwner, since: lockOwner.since.toISOString() } };
    },

    async backups({ collection: name }) {
      // A collection that does not open is when its database's backups are wanted most.
      const collection = await collections.get(name).catch(() => undefined);
      const list = async (of: Backup['of'], owner: Pick<Database, 'backups'> | undefined): Promise<Backup[]> =>
        ((await owner?.backups({ details: true })) ?? []).map(({ key, time, bytes, count, own }) => ({
          of,
          key,
          time: time.toISOString(),
          bytes,
          count,
          own,
        }));
      const backups = (await Promise.all([list('database', db), list('collection', collection)])).flat();
      const newest = (await collection?.status())?.lastBackup?.time.toISOString();
      return { backups: backups.sort((a, b) => b.time.localeCompare(a.time)), newest };
    },
  };
}
