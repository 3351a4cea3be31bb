import { expect, test } from 'vitest';
import { run } from '../support/index.mjs';

/** Runs in a small heap. Each job is many times too large for it, unless what it makes is shared or let go. */
function jobs({ stowdb, say, which }) {
  const times = (n, make = (i) => i) => Array.from({ length: n }, (_, i) => make(i));
  const of = (name, docs) => {
    const made = stowdb(name, { dir: ':memory:' });
    made.insertMany(docs);
    return made;
  };
  const page = of('page', [{ id: 1, body: 'a'.repeat(100_000), n: times(1000), rows: times(40, () => []) }]);
  const rows = of(
    'rows',
    times(3000, (id) => ({ id, team: 1, l: [] })),
  );
  const fresh = (n = '$n') => ({ $concat: ['$body', { $toString: n }] });
  const each = (...stages) => page.aggregate([{ $unwind: '$n' }, ...stages]);
  const value = (v) => page.aggregate([{ $project: { v } }]);
  const huge = { $concat: times(50, () => '$body') };
  const all = {
    tooLarge: {
      results: () => each({ $set: { body: fresh() } }),
      keys: () => each({ $group: { _id: fresh() } }),
      accumulated: () => each({ $group: { _id: '$n', v: { $max: fresh() } } }),
      mapped: () => value({ $map: { input: '$n', in: fresh('$$this') } }),
      split: () => value({ $split: [huge, 'a'] }),
      joined: () => value({ $concat: times(700, () => '$body') }),
      windows: () =>
        rows.aggregate([
          {
            $setWindowFields: {
              sortBy: { id: 1 },
              output: { v: { $addToSet: '$id', window: { documents: [0, 'unbounded'] } } },
            },
          },
        ]),
      lookups: () =>
        rows.aggregate([
          { $lookup: { from: rows, let: { id: '$id' }, pipeline: [{ $set: { by: '$$id' } }], as: 'v' } },
        ]),
      stored: () => each({ $unset: 'id' }, { $out: rows }),
      padded: () => page.updateOne({}, { $set: { 'rows.$[].1400000': 1 } }),
      updated: () => rows.updateMany({}, { $set: { 'l.10000': 1 } }),
    },
    harmless: {
      shared: () => each({ $set: { copy: { $ifNull: ['$body', ''] } } }),
      counted: () => each({ $set: { body: fresh() } }, { $count: 'n' }),
      replaced: () => each({ $group: { _id: null, v: { $last: fresh() } } }),
      best: () => each({ $set: { body: fresh() } }, { $sort: { n: -1 } }, { $limit: 3 }),
      parts: () => each({ $project: { v: { $substrCP: [fresh(), 0, 20] } } }),
      measured: () => value({ $strLenCP: huge }),
      constant: () => rows.aggregate([{ $set: { v: times(10_000) } }]),
      lookups: () =>
        rows.aggregate([
          {
            $lookup: {
              from: rows,
              localField: 'team',
              foreignField: 'team',
              pipeline: [{ $set: { seen: true } }],
              as: 'v',
            },
          },
        ]),
    },
  };
  for (const [name, job] of Object.entries(all[which])) {
    try {
      job();
      say(`${name}: done`);
    } catch (error) {
      // Until its stack is read, an error holds on to all that the call held.
      const { stack, code = stack } = error;
      say(`${name}: ${code}`);
    }
    gc();
  }
}

test.each([
  ['tooLarge', 'LIMIT', 11],
  ['harmless', 'done', 8],
])('in a small heap, each job that is %s ends as %s', async (which, end, count) => {
  const env = { ...process.env, NODE_OPTIONS: '--max-old-space-size=64 --max-semi-space-size=2 --expose-gc' };
  const { lines } = await run(jobs, { which }, { env });
  expect(lines).toHaveLength(count);
  expect(lines.filter((line) => !line.endsWith(`: ${end}`))).toEqual([]);
});
