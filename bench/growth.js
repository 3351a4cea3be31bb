// What ten times the input costs, for the calls that could be quadratic: node bench/run.js growth
import { execFileSync } from 'node:child_process';
import { createRequire } from 'node:module';
import { median } from './data.js';
import { atMost, format } from './report.js';

const stowdb = createRequire(import.meta.url)('..');
const list = (n, make = (i) => i) => Array.from({ length: n }, (_, i) => make(i));
const fields = (n, name, value) => Object.fromEntries(list(n, (i) => [name(i), value]));

const opened = [];
function collection(docs, indexes = []) {
  const made = stowdb(`growth-${opened.length}`, { dir: ':memory:', indexes });
  made.insertMany(docs);
  for (const index of made.listIndexes()) made.explain({ [Object.keys(index.key)[0]]: 0 });
  opened.push(made);
  return made;
}

const START = Date.UTC(2024, 0, 1);
const sale = (id) => ({
  id,
  shop: id % 7,
  buyer: id >> 2,
  total: (id * 7919) % 10_007,
  at: new Date(START + id * 6e5),
});

/** Each of these takes n, sets up what it needs, and gives the call to time. */
const onSales = (call, indexes) => (n) => {
  const sales = collection(list(n, sale), indexes);
  return () => call(sales, n);
};
const piped = (stages, indexes) => onSales((sales, n) => sales.aggregate(stages(n, sales)), indexes);
const windowed = (accumulator, window) =>
  piped((n) => [{ $setWindowFields: { sortBy: { at: 1 }, output: { x: { ...accumulator, window: window(n) } } } }]);
const onArray = (call) => (n) => {
  const one = collection([{ id: 1, seen: list(n), counts: {} }]);
  return () => call(one, n);
};
const updated = (update) => onArray((one, n) => one.updateOne({ seen: n - 1 }, update(n)));
const computed = (x) => onArray((one) => one.aggregate([{ $project: { x } }]));
const storing = (stage) => (n) => {
  const [sales, into] = [collection(list(n, sale)), collection(list(n / 2, sale))];
  return () => sales.aggregate([{ $set: { seen: true } }, stage(into)]);
};
const joined = (how) => piped((_, from) => [{ $lookup: { from, as: 'all', ...how } }], ['buyer']);
const ZONES = Intl.supportedValuesOf('timeZone');
const IGNORING_CASE = { collation: { locale: 'en', strength: 2, match: true } };
const tenth = (n) => ({ documents: [-n / 10, 0] });

const CASES = [
  [
    '`$addToSet` of n values to an array of n',
    5000,
    updated((n) => ({ $addToSet: { seen: { $each: list(n, (i) => 2 * i) } } })),
  ],
  ['`$pullAll` of n values', 5000, updated((n) => ({ $pullAll: { seen: list(n, (i) => 2 * i) } }))],
  ['`$inc` of n fields', 1000, updated((n) => ({ $inc: fields(n, (i) => `counts.w${i}`, 1) }))],
  ['`$set` of n items', 1000, updated((n) => ({ $set: fields(n, (i) => `seen.${i}`, 1) }))],
  ['A pipeline that sets n fields', 1000, updated((n) => [{ $set: fields(n, (i) => `w${i}`, { $add: ['$id', 1] }) }])],
  [
    'An upsert from n equalities',
    1000,
    onArray((one, n) =>
      one.updateOne(
        fields(n, (i) => `w${i}`, { $in: [1] }),
        { $set: { x: 1 } },
        { upsert: true },
      ),
    ),
  ],
  ['`$all` of n values', 5000, onArray((one, n) => one.count({ seen: { $all: list(n) } }))],
  [
    '`$in` of n objects, over n documents',
    2000,
    (n) => {
      const refs = collection(list(n, (no) => ({ ref: { no } })));
      return () => refs.count({ ref: { $in: list(n, (no) => ({ no: 2 * no })) } });
    },
  ],
  [
    '`$in` of n strings under a collation',
    1000,
    (n) => {
      const users = collection(list(n, (i) => ({ mail: `user${i}` })));
      return () => users.count({ mail: { $in: list(n, (i) => `USER${2 * i}`) } }, IGNORING_CASE);
    },
  ],
  ['`$or` of n branches', 1000, onSales((sales, n) => sales.count({ $or: list(n, (buyer) => ({ shop: 1, buyer })) }))],
  [
    '`$in` with a sort and a limit',
    4000,
    onSales(
      (sales, n) => sales.find({ buyer: { $in: list(n / 4) } }, { sort: { at: -1 }, limit: 3 }),
      [{ fields: ['buyer', 'at'] }],
    ),
  ],
  [
    'An index on two fields of n items',
    9,
    (n) => {
      const orders = collection(list(200, (id) => ({ id, lines: list(n, (bin) => ({ sku: id * n + bin, bin })) })));
      return () => [orders.createIndex(['lines.sku', 'lines.bin']), orders.explain({ 'lines.sku': 5 })];
    },
  ],
  ['`$in` of a constant list, in `$expr`', 2000, piped((n) => [{ $match: { $expr: { $in: ['$total', list(n)] } } }])],
  [
    '`$filter` by `$in` of an array',
    5000,
    computed({ $filter: { input: '$seen', cond: { $in: ['$$this', '$seen'] } } }),
  ],
  [
    '`$map` to shares of a `$sum`',
    5000,
    computed({ $map: { input: '$seen', in: { $divide: ['$$this', { $sum: '$seen' }] } } }),
  ],
  [
    '`$reduce` by `$concatArrays`',
    5000,
    computed({ $reduce: { input: '$seen', initialValue: [], in: { $concatArrays: ['$$value', ['$$this']] } } }),
  ],
  [
    '`$group` by strings of 17 kB',
    100,
    (n) => {
      const pages = collection(list(n, (i) => ({ body: `${i}`.padStart(17_000, 'x') })));
      return () => pages.aggregate([{ $group: { _id: '$body' } }, { $count: 'n' }]);
    },
  ],
  [
    '`$dateTrunc` in n / 100 time zones',
    2000,
    piped((n) => [
      {
        $group: {
          _id: {
            $dateTrunc: { date: '$at', unit: 'day', timezone: { $arrayElemAt: [ZONES, { $mod: ['$id', n / 100] }] } },
          },
        },
      },
    ]),
  ],
  [
    '`$group` with `$topN` and `$median`',
    5000,
    piped((n) => [
      {
        $group: {
          _id: '$shop',
          top: { $topN: { n: n / 100, sortBy: { total: 1 }, output: '$id' } },
          middle: { $median: { input: '$total', method: 'approximate' } },
        },
      },
    ]),
  ],
  [
    '`$lookup` by `let` and `$expr`',
    1000,
    joined({ let: { who: '$buyer' }, pipeline: [{ $match: { $expr: { $eq: ['$buyer', '$$who'] } } }] }),
  ],
  [
    '`$lookup` of the best of n / 7 matches',
    2000,
    joined({ localField: 'shop', foreignField: 'shop', pipeline: [{ $sort: { total: -1 } }, { $limit: 1 }] }),
  ],
  [
    '`$graphLookup` along a chain',
    2000,
    (n) => {
      const from = collection(list(n, (id) => ({ id, next: id + 1 })));
      return () =>
        from.aggregate([
          { $limit: 1 },
          { $graphLookup: { from, startWith: 0, connectFromField: 'next', connectToField: 'id', as: 'all' } },
        ]);
    },
  ],
  [
    '`$facet`',
    5000,
    piped(() => [{ $facet: { page: [{ $sort: { total: 1 } }, { $limit: 20 }], all: [{ $count: 'n' }] } }]),
  ],
  [
    '`$bucket` with n / 10 boundaries',
    5000,
    piped((n) => [{ $bucket: { groupBy: '$id', boundaries: list(n / 10 + 1, (i) => 10 * i) } }]),
  ],
  ['`$bucketAuto` into n / 10', 5000, piped((n) => [{ $bucketAuto: { groupBy: '$total', buckets: n / 10 } }])],
  ['`$sortByCount`', 5000, piped(() => [{ $sortByCount: '$buyer' }])],
  [
    '`$sample` of half, and `$unionWith`',
    10_000,
    piped((n, sales) => [{ $sample: { size: n / 2 } }, { $unionWith: sales }]),
  ],
  ['`$rank`', 2000, windowed({ $rank: {} }, () => undefined)],
  ['A running `$sum`', 2000, windowed({ $sum: '$total' }, () => ({ documents: ['unbounded', 'current'] }))],
  ['A moving `$max` of n / 10 documents', 2000, windowed({ $max: '$total' }, tenth)],
  [
    'A moving `$median` of n / 10 documents',
    2000,
    windowed({ $median: { input: '$total', method: 'approximate' } }, tenth),
  ],
  ['A moving `$avg` of n minutes', 2000, windowed({ $avg: '$total' }, (n) => ({ range: [-n, 0], unit: 'minute' }))],
  ['`$out`', 1000, storing(($out) => ({ $out }))],
  ['`$merge`', 1000, storing(($merge) => ({ $merge }))],
];

/** The processor time of one call, in ms, out of so many in a row. */
function cost(prepare, n, count) {
  const calls = list(count, () => prepare(n));
  const before = process.cpuUsage();
  for (const call of calls) call();
  const { user, system } = process.cpuUsage(before);
  for (const each of opened.splice(0)) each.drop();
  return (user + system) / 1000 / count;
}

/** One small call would end before the collector has to run. So ten of them are set against one that is large. */
function measureAll() {
  return CASES.map(([title, n, prepare]) => {
    const rounds = list(5, () => [cost(prepare, n, 10), cost(prepare, 10 * n, 1)]);
    const [small, large] = [0, 1].map((which) => median(rounds.map((round) => round[which])));
    return { title, n, small, large, ratio: large / small };
  });
}

/** In a process with one thread, so that the time of the collector and the compiler falls on the call that caused it. */
export function measureGrowth() {
  const rows = JSON.parse(execFileSync(process.execPath, ['--single-threaded', import.meta.filename]));
  return {
    growth: rows.map(({ title, n, small, large, ratio }) => [
      title,
      format(n, ''),
      format(small, 'ms'),
      format(large, 'ms'),
      format(ratio, '×'),
    ]),
    targets: [
      atMost(
        'The worst growth of a query, update or pipeline, from n to 10n',
        Math.max(...rows.map(({ ratio }) => ratio)),
        30,
      ),
    ],
  };
}

if (process.argv[1] === import.meta.filename) console.log(JSON.stringify(measureAll()));
