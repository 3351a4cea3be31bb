import fc from 'fast-check';
import { aggregate as mingoAggregate } from 'mingo';
import { expect, test } from 'vitest';
import { ACCUMULATORS } from '../../src/query/pipeline/accumulators';
import { OPERATORS } from '../../src/query/pipeline/expression';
import { STAGES } from '../../src/query/pipeline/stages';
import { POSITIONAL } from '../../src/query/pipeline/window';
import { aggregate } from '../../src/table/reads';
import { list, named, number, one, plain, SEED, scalar, tableOf, text, throughJson } from '../support/arbitraries.mjs';

/**
 * Every operator, accumulator and stage against an oracle. That is mingo, or a plain model of the manual's rule where
 * mingo departs from it. The edges at which an operator gives null or fails are in rules.test.mjs.
 */

const run = (docs, pipeline, indexes = []) => {
  const table = tableOf(docs, indexes, '_id');
  return aggregate(
    () => table,
    () => table,
    pipeline,
  );
};
const byMingo = (docs, pipeline) =>
  mingoAggregate(structuredClone(docs), structuredClone(pipeline), { collectionResolver: () => structuredClone(docs) });
const rounded = (value) =>
  JSON.parse(JSON.stringify(value ?? null), (_, part) =>
    typeof part === 'number' ? Number(part.toFixed(8)) + 0 : part,
  );
const holds = (arbitraries, check, numRuns = 20) =>
  fc.assert(fc.property(...arbitraries, check), { seed: SEED, numRuns });
const spread = (rows) => rows.flatMap(([names, ...rest]) => names.split(' ').map((name) => [`$${name}`, ...rest]));

const [args, fields] = [fc.tuple, (shape) => plain(fc.record(shape))];
const positive = fc.integer({ min: 1, max: 9 });
const decimal = fc.integer({ min: -999, max: 999 }).map((n) => n / 7);
const numbers = fc.array(number, { maxLength: 12 });
const someNumbers = fc.array(number, { minLength: 2, maxLength: 12 });
const word = fc.string({ unit: named('a', 'b', 'B', ' ', ','), maxLength: 6 });
const wide = fc.string({ unit: named('a', 'é', '😀'), maxLength: 5 });
const object = plain(fc.record({ a: number, b: text }, { requiredKeys: [] }));
const date = fc
  .integer({ min: 0, max: 2 ** 20 })
  .map((n) => new Date(Date.UTC(1995, 0, 1) + n * 1_234_567).toISOString());
const LENGTHS = { millisecond: 1, second: 1e3, minute: 6e4, hour: 36e5, day: 864e5 };
const unit = named(...Object.keys(LENGTHS));
const iso = (time) => new Date(time).toISOString();
const unique = (items) => [...new Set(items)];
const ascending = (items) => items.toSorted((a, b) => a - b);
const percentile = (items, share) => ascending(items).find((_, i) => i + 1 >= share * items.length) ?? null;
const deviation = (items, less) => {
  const mean = items.reduce((a, b) => a + b, 0) / items.length;
  return items.length > less
    ? Math.sqrt(items.reduce((sum, n) => sum + (n - mean) ** 2, 0) / (items.length - less))
    : null;
};
const found = ({ input, regex }) =>
  Array.from(input.matchAll(new RegExp(regex, 'gu')), ({ 0: match, 1: group = null, index }) => ({
    match,
    idx: [...input.slice(0, index)].length,
    captures: [group],
  }));
const searched = fields({ input: wide, regex: named('(a)+', '.(é)?', '(😀)a') });
const weekday = (at) => new Date(at).getUTCDay();
const daysIntoYear = (at) => Math.floor((Date.parse(at) - Date.parse(at.slice(0, 4))) / 864e5);
const thursday = (at) => iso(Date.parse(at) + (3 - ((weekday(at) + 6) % 7)) * 864e5);

const EXPRESSIONS = spread([
  ['add subtract multiply eq ne gt gte lt lte cmp', args(decimal, named(0, 1, -2))],
  ['divide mod', args(decimal, positive)],
  ['pow', args(positive, number)],
  ['log', args(positive, named(2, 10))],
  ['abs ceil floor', decimal],
  ['sqrt exp ln log10', positive],
  ['round', args(decimal, fc.nat(3)), ([value, places]) => Number(value.toFixed(places))],
  ['trunc', args(decimal, fc.nat(3)), ([value, places]) => Math.trunc(value * 10 ** places) / 10 ** places],
  ['sum avg min max', someNumbers],
  ['stdDevPop', numbers, (items) => deviation(items, 0)],
  ['stdDevSamp', numbers, (items) => deviation(items, 1)],
  ['median', fields({ input: numbers, method: named('approximate') }), ({ input }) => percentile(input, 0.5)],
  [
    'percentile',
    fields({ input: numbers, p: list(named(0, 0.25, 0.9, 1), 1), method: named('approximate') }),
    ({ input, p }) => p.map((share) => percentile(input, share)),
  ],
  ['and or', list(fc.oneof(fc.boolean(), number), 1)],
  ['not', args(fc.oneof(fc.boolean(), number))],
  ['cond', args(fc.boolean(), scalar, scalar)],
  ['ifNull', args(scalar, scalar, number)],
  ['switch', fields({ branches: list(fc.record({ case: fc.boolean(), ['th' + 'en']: number }), 1), default: text })],
  [
    'let',
    fields({ vars: fc.record({ v: number }), in: named({ $let: { vars: { v: 2, w: '$$v' }, in: ['$$v', '$$w'] } }) }),
    ({ vars }) => [2, vars.v],
  ],
  ['literal', named('$a', { $add: [1] }, 1)],
  ['type', fc.oneof(text, fc.boolean(), object, named(null, '$none', 1, 1.5))],
  ['isNumber', scalar],
  ['isArray', args(fc.oneof(scalar, numbers))],
  ['toInt toLong', fc.oneof(decimal, fc.boolean(), number.map(String))],
  ['toDouble', fc.oneof(fc.boolean(), decimal.map(String))],
  ['toString', fc.oneof(decimal, text, fc.boolean())],
  ['toBool', scalar],
  ['toDate', fc.nat(), iso],
  [
    'convert',
    fields({
      input: fc.oneof(number.map(String), named('x', null)),
      to: named('int', 'double'),
      onError: text,
      onNull: number,
    }),
    ({ input, onError, onNull }) => (input === null ? onNull : input === 'x' ? onError : Number(input)),
  ],
  ['concat', list(word, 1)],
  ['toLower toUpper', word],
  ['trim ltrim rtrim', fields({ input: word.map((each) => ` ${each}x${each}`), chars: named(' a', ',B ') })],
  ['split', args(word, named(',', 'ab'))],
  ['strcasecmp', args(word, word)],
  ['strLenBytes', wide, (value) => Buffer.byteLength(value)],
  ['strLenCP', wide, (value) => [...value].length],
  [
    'substrCP',
    args(wide, fc.nat(6), fc.nat(3)),
    ([value, from, count]) => [...value].slice(from, from + count).join(''),
  ],
  ['substr substrBytes', args(word, fc.nat(6), fc.nat(3)), ([value, from, count]) => value.slice(from, from + count)],
  [
    'indexOfCP',
    args(wide, named('a', '😀'), fc.nat(3), fc.nat(6)),
    ([value, sought, from, to]) => [...value].slice(0, to).indexOf(sought, from),
  ],
  [
    'indexOfBytes',
    args(wide, named('a', '😀'), fc.nat(3)),
    ([value, sought, from]) => Buffer.from(value).indexOf(sought, from),
  ],
  ['replaceOne replaceAll', fields({ input: word, find: named('a', 'ab'), replacement: text })],
  ['regexMatch', fields({ input: word, regex: named('^a', 'b+,'), options: named('', 'i') })],
  ['regexFind', searched, (given) => found(given)[0]],
  ['regexFindAll', searched, found],
  ['size', args(numbers), ([items]) => items.length],
  ['first', args(numbers), ([items]) => items[0]],
  ['last', args(numbers), ([items]) => items.at(-1)],
  ['reverseArray', args(numbers), ([items]) => items.toReversed()],
  ['anyElementTrue allElementsTrue', args(list(number))],
  ['arrayElemAt', args(numbers, number)],
  ['slice', fc.oneof(args(numbers, named(1, 3, -2)), args(numbers, number, positive))],
  ['concatArrays', list(numbers, 1)],
  ['range', args(number, number, named(1, 2, -1))],
  ['in', args(number, numbers)],
  ['indexOfArray', args(numbers, number, fc.nat(4)), ([items, sought, from]) => items.indexOf(sought, from)],
  ['sortArray', fields({ input: numbers, sortBy: named(1, -1) })],
  [
    'zip',
    fields({ inputs: list(numbers, 1), useLongestLength: fc.boolean() }),
    ({ inputs, useLongestLength }) =>
      Array.from({ length: Math[useLongestLength ? 'max' : 'min'](...inputs.map(({ length }) => length)) }, (_, i) =>
        inputs.map((items) => items[i]),
      ),
  ],
  ['firstN lastN minN maxN', fields({ input: numbers, n: positive })],
  ['map', fields({ input: numbers, in: named({ $add: ['$$this', 1] }) })],
  ['filter', fields({ input: numbers, cond: one(named('$in'), args(named('$$this'), numbers)), limit: positive })],
  [
    'reduce',
    fields({
      input: list(numbers),
      initialValue: numbers,
      in: named(['$$this'], ['$$this', [0]], ['$$value']).map((more) => ({ $concatArrays: ['$$value', ...more] })),
    }),
  ],
  ['setUnion', list(numbers), (sets) => unique(sets.flat())],
  ['setIntersection', list(numbers, 1), (sets) => unique(sets[0]).filter((n) => sets.every((set) => set.includes(n)))],
  ['setDifference', args(numbers, numbers), ([a, b]) => unique(a).filter((n) => !b.includes(n))],
  ['setIsSubset', args(list(number), numbers), ([a, b]) => a.every((n) => b.includes(n))],
  [
    'setEquals',
    list(list(fc.nat(1)), 2),
    (sets) => unique(sets.map((set) => `${ascending(unique(set))}`)).length === 1,
  ],
  ['mergeObjects', list(object, 1)],
  ['objectToArray', object],
  ['arrayToObject', args(list(args(named('a', 'b'), number))), ([pairs]) => Object.fromEntries(pairs)],
  ['getField unsetField', fields({ field: named('a', 'b'), input: object })],
  ['setField', fields({ field: named('a', 'c'), input: object, value: number })],
  [
    'year month dayOfMonth hour minute second millisecond dayOfYear dayOfWeek isoDayOfWeek dateToParts dateToString',
    fields({ date }),
  ],
  [
    'week',
    date,
    (at) =>
      Array.from({ length: daysIntoYear(at) + 1 }, (_, i) => weekday(Date.parse(at) - i * 864e5)).filter(
        (day) => day === 0,
      ).length,
  ],
  ['isoWeek', date, (at) => Math.floor(daysIntoYear(thursday(at)) / 7) + 1],
  ['isoWeekYear', date, (at) => Number(thursday(at).slice(0, 4))],
  ['dateAdd dateSubtract', fields({ startDate: date, unit: fc.oneof(unit, named('week')), amount: number })],
  [
    'dateDiff',
    fields({ startDate: date, endDate: date, unit }),
    (given) =>
      Math.floor(Date.parse(given.endDate) / LENGTHS[given.unit]) -
      Math.floor(Date.parse(given.startDate) / LENGTHS[given.unit]),
  ],
  [
    'dateTrunc',
    fields({ date, unit }),
    (given) => iso(Date.parse(given.date) - (Date.parse(given.date) % LENGTHS[given.unit])),
  ],
  [
    'dateFromParts',
    fields({ year: named(1999, 2024), month: number, day: number, hour: named(0, 25, -1) }),
    ({ year, month, day, hour }) => iso(Date.UTC(year, month - 1, day, hour)),
  ],
  [
    'dateFromString',
    fields({
      dateString: fc.oneof(
        date,
        date.map((at) => new Date(at).toUTCString()),
        date.map((at) => new Date(at).toString()),
      ),
    }),
    ({ dateString }) => iso(dateString),
  ],
]);

const withDates = (value) =>
  JSON.parse(JSON.stringify(value), (_, part) => (/^\d{4}-.*Z$/.test(part) ? new Date(part) : part));

test.each(EXPRESSIONS)('the expression %s agrees with its oracle', (name, given, model) => {
  holds([plain(given)], (argument) => {
    const pipeline = [{ $project: { v: { [name]: argument } } }];
    const expected = model ? model(argument) : byMingo([{ _id: 1 }], withDates(pipeline))[0].v;
    expect(rounded(run([{ _id: 1 }], pipeline)[0].v)).toEqual(rounded(expected));
  });
});

const docs = plain(
  fc.array(fc.record({ g: named('x', 'y'), n: number, o: object, l: list(fc.nat(5)) }), {
    minLength: 1,
    maxLength: 12,
    size: 'max',
  }),
).map((all) => all.map((each, _id) => ({ _id, ...each })));
const ns = (all) => all.map(({ n }) => n);
const ranked = (all) => all.toSorted((a, b) => a.n - b.n).map(({ _id }) => _id);
const [TWO, BEST] = [
  { input: '$n', n: 2 },
  { sortBy: { n: 1 }, output: '$_id' },
];

/** What each gives for some documents, which may be none. */
const SUMMARIES = spread([
  ['sum', '$n', (all) => ns(all).reduce((a, b) => a + b, 0)],
  ['avg', '$n', (all) => ns(all).reduce((a, b) => a + b, 0) / all.length],
  ['count', {}, (all) => all.length],
  ['min', '$n', (all) => ascending(ns(all))[0]],
  ['max', '$n', (all) => ascending(ns(all)).at(-1)],
  ['first', '$n', (all) => all[0]?.n],
  ['last', '$n', (all) => all.at(-1)?.n],
  ['push', '$n', ns],
  ['addToSet', '$n', (all) => unique(ns(all))],
  ['mergeObjects', '$o', (all) => Object.assign({}, ...all.map(({ o }) => o))],
  ['stdDevPop', '$n', (all) => deviation(ns(all), 0)],
  ['stdDevSamp', '$n', (all) => deviation(ns(all), 1)],
  ['firstN', TWO, (all) => ns(all).slice(0, 2)],
  ['lastN', TWO, (all) => ns(all).slice(-2)],
  ['minN', TWO, (all) => ascending(ns(all)).slice(0, 2)],
  ['maxN', TWO, (all) => ascending(ns(all)).reverse().slice(0, 2)],
  ['top', BEST, (all) => ranked(all)[0]],
  ['bottom', BEST, (all) => ranked(all).at(-1)],
  ['topN', { ...BEST, n: 2 }, (all) => ranked(all).slice(0, 2)],
  ['bottomN', { ...BEST, n: 2 }, (all) => ranked(all).slice(-2)],
  ['median', { input: '$n', method: 'approximate' }, (all) => percentile(ns(all), 0.5)],
  ['percentile', { input: '$n', p: [0.2], method: 'approximate' }, (all) => [percentile(ns(all), 0.2)]],
]);
const bounds = args(named(-Infinity, -4, -1, 0, 2), named(0, 1, 3, Infinity)).map(([low, more]) => [
  low,
  more === Infinity ? more : Math.max(low, -2) + more,
]);

test.each(SUMMARIES)('the accumulator %s agrees with a model, in a group and in any window', (name, given, model) => {
  holds([docs, bounds, named('documents', 'range')], (all, [low, high], kind) => {
    const groups = unique(all.map(({ g }) => g)).map((_id) => ({
      _id,
      v: model(all.filter(({ g }) => g === _id)) ?? null,
    }));
    expect(rounded(run(all, [{ $group: { _id: '$g', v: { [name]: given } } }]))).toEqual(rounded(groups));

    const sorted = all.toSorted((a, b) => a.l.length - b.l.length);
    const place = (doc) => (kind === 'range' ? doc.l.length : sorted.indexOf(doc));
    const around = (doc) =>
      sorted.filter((other) => place(other) >= place(doc) + low && place(other) <= place(doc) + high);
    const window = { [kind]: [low, high].map((bound) => (Number.isFinite(bound) ? bound : 'unbounded')) };
    const got = run(all, [
      { $set: { at: { $size: '$l' } } },
      { $setWindowFields: { sortBy: { at: 1 }, output: { v: { [name]: given, window } } } },
    ]);
    expect(rounded(got.map(({ v }) => v))).toEqual(rounded(sorted.map((doc) => model(around(doc)))));
  });
});

const POSITIONS = spread([
  ['rank', {}, (part, i) => ns(part).indexOf(part[i].n) + 1],
  ['denseRank', {}, (part, i) => unique(ns(part)).indexOf(part[i].n) + 1],
  ['documentNumber', {}, (_, i) => i + 1],
  ['shift', { output: '$_id', by: -1, default: 'none' }, (part, i) => part[i - 1]?._id ?? 'none'],
]);

test.each(POSITIONS)('the window function %s agrees with a model', (name, given, model) => {
  holds([docs], (all) => {
    const parts = ['x', 'y'].map((key) => all.filter(({ g }) => g === key).sort((a, b) => b.n - a.n));
    const stage = { partitionBy: '$g', sortBy: { n: -1 }, output: { v: { [name]: given } } };
    expect(run(all, [{ $setWindowFields: stage }])).toEqual(
      parts.flatMap((part) => part.map((doc, i) => ({ ...doc, v: model(part, i) }))),
    );
  });
});

const inner = named(
  [],
  [{ $sort: { n: -1, _id: 1 } }, { $skip: 1 }, { $limit: 2 }],
  [{ $match: { g: 'x' } }, { $project: { n: 1 } }],
);
const countsBy = (all, keyOf) =>
  unique(all.map(keyOf)).map((_id) => ({ _id, count: all.filter((doc) => keyOf(doc) === _id).length }));

function reachable(all, start, maxDepth) {
  const depths = new Map();
  for (let [level, depth] = [start, 0]; depth <= maxDepth; depth++) {
    const next = all.filter((doc) => level.includes(doc._id) && !depths.has(doc));
    for (const doc of next) depths.set(doc, depth);
    level = next.flatMap(({ l }) => l);
  }
  return Array.from(depths, ([doc, d]) => ({ ...doc, d }));
}

const PIPED = spread([
  ['match', one(named('n', 'l'), one(named('$gt', '$ne'), number))],
  ['sort', named({ n: 1, _id: -1 }, { g: -1 })],
  ['skip limit', positive],
  ['count', named('all')],
  ['set addFields project', named({ z: '$n' }, { 'o.z': { $size: '$l' } })],
  ['unset', named('n', ['o.a', 'l'])],
  ['replaceWith', named('$o')],
  ['replaceRoot', named({ newRoot: '$o' })],
  ['unwind', named('$l')],
  ['group', fields({ _id: named('$g', '$n'), all: named({ $push: '$_id' }) })],
  ['facet', fields({ a: inner, b: inner })],
  ['unionWith', fields({ coll: named('self'), pipeline: inner })],
  ['setWindowFields', named({ sortBy: { _id: 1 }, output: { v: { $sum: '$n', window: { documents: [-1, 0] } } } })],
  ['lookup', fields({ from: named('self'), localField: named('n'), foreignField: named('_id', 'n'), as: named('j') })],
  ['sortByCount', named('$n'), (all) => countsBy(all, ({ n }) => n).sort((a, b) => b.count - a.count)],
  [
    'bucket',
    named({ groupBy: '$n', boundaries: [0, 2, 4], default: 9 }),
    (all) => countsBy(all, ({ n }) => (n < 0 || n >= 4 ? 9 : n - (n % 2))).sort((a, b) => a._id - b._id),
  ],
  [
    'graphLookup',
    fields({
      from: named('self'),
      startWith: named('$l'),
      connectFromField: named('l'),
      connectToField: named('_id'),
      as: named('j'),
      depthField: named('d'),
      maxDepth: fc.nat(4),
    }),
    (all, { maxDepth }) => all.map((doc) => ({ ...doc, j: reachable(all, doc.l, maxDepth) })),
  ],
]);

test.each(PIPED)('the stage %s agrees with its oracle, at the start and further on', (name, given, model) => {
  holds([docs, given, named([], [{ $unset: 'none' }])], (all, argument, before) => {
    const pipeline = [...before, { [name]: argument }];
    expect(run(all, pipeline)).toEqual(throughJson(model ? model(all, argument) : byMingo(all, pipeline)));
  });
});

test('$bucketAuto puts each document in the one bucket that has its value, and fills all but the last', () => {
  holds([docs, positive, named(undefined, 'R5', 'E12', 'POWERSOF2')], (all, buckets, granularity) => {
    const stage = { groupBy: { $abs: '$n' }, buckets, granularity, output: { ids: { $push: '$_id' } } };
    const got = run(all, [{ $bucketAuto: stage }]);
    expect(got.length).toBeLessThanOrEqual(buckets);
    expect(got.flatMap(({ ids }) => ids)).toHaveLength(all.length);
    for (const [i, { _id, ids }] of got.entries()) {
      const isLast = i === got.length - 1;
      const has = (n) => n >= _id.min && (n < _id.max || (isLast && n === _id.max));
      expect(ids).toEqual(all.filter(({ n }) => has(Math.abs(n))).map((doc) => doc._id));
      if (!isLast) expect(ids.length).toBeGreaterThanOrEqual(Math.round(all.length / buckets));
    }
  });
});

test('$sample gives so many of the documents, each at most once', () => {
  holds([docs, positive], (all, size) => {
    const got = run(all, [{ $sample: { size } }]);
    expect(all.filter((doc) => got.includes(doc))).toHaveLength(Math.min(size, all.length));
    expect(got.length).toBeLessThanOrEqual(size);
  });
});

test('nothing in the tables is left out here', () => {
  const namesIn = (rows, ...more) => [...rows.map(([name]) => name), ...more].sort();
  expect(namesIn(EXPRESSIONS)).toEqual(Object.keys(OPERATORS).sort());
  expect(namesIn(SUMMARIES)).toEqual(Object.keys(ACCUMULATORS).sort());
  expect(namesIn(POSITIONS)).toEqual(Object.keys(POSITIONAL).sort());
  expect(namesIn(PIPED, '$bucketAuto', '$sample')).toEqual(Object.keys(STAGES).sort());
});

test('adding and counting days, months and hours goes by the clocks of the zone', () => {
  const changes = named('2024-03-31', '2024-10-27', '2024-11-03', '2024-04-07', '2018-11-04');
  const near = args(changes, fc.integer({ min: -99, max: 99 })).map(([day, n]) => iso(Date.parse(day) + n * 18e5));
  const zones = named('Europe/Oslo', 'America/New_York', 'America/Sao_Paulo', 'Australia/Lord_Howe');
  const check = (startDate, timezone, amount) => {
    const local = (at) => Date.parse(`${new Date(at).toLocaleString('sv', { timeZone: timezone })}Z`);
    const later = (unit) => ({ $dateAdd: { startDate, unit, amount, timezone } });
    const between = (unit) => ({ $dateDiff: { startDate, endDate: later(unit), unit, timezone } });
    const clock = { $dateToString: { date: startDate, timezone } };
    const [got] = run(
      [{ _id: 1 }],
      [
        {
          $project: {
            day: later('day'),
            hour: later('hour'),
            days: between('day'),
            months: between('month'),
            read: { $dateFromString: { dateString: clock, timezone } },
          },
        },
      ],
    );
    // A time that the clocks skip moves on by the length of the gap.
    expect([0, 18e5, 36e5]).toContain(local(got.day) - local(startDate) - amount * 864e5);
    expect(Date.parse(got.hour) - Date.parse(startDate)).toBe(amount * 36e5);
    expect([got.days, got.months]).toEqual([amount, amount]);
    expect(local(got.read)).toBe(local(startDate));
  };
  holds([near, zones, number], check, 60);
});
