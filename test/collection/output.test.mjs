import { type } from 'arktype';
import fc from 'fast-check';
import * as v from 'valibot';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { BACK_ENDS, content, eventually, openSync, readJson, refuses, tempDir, uniqueName } from '../support/index.mjs';

const [T1, T2] = [new Date('2031-01-01T00:00:00Z'), new Date('2031-12-31T12:30:00.5Z')];
const dates = ['until', 'lines.at'];
const job = { until: T1, lines: [{ at: T2 }, { at: null }, { at: 'soon' }], seen: T1 };
const read = { ...job, seen: T1.toISOString() };
const inMemory = (options) => openSync(uniqueName(), { dir: ':memory:', ...options });

describe.each(BACK_ENDS)('$kind', ({ place }) => {
  test('dates come out of every read, write, predicate and event', async () => {
    const jobs = await place().open({ dates });
    const heard = [];
    jobs.on('change', ({ doc, previous }) => heard.push(doc ?? previous));
    const out = [
      await jobs.insertOne({ id: 1, ...job }),
      ...(await jobs.insertMany([job])),
      ...(await jobs.insertMany([job], { ordered: false })),
      ...(await jobs.add({ ...job })),
      ...[jobs.get(1), jobs.findOne({ until: T1 }), ...jobs, ...jobs.find({}), ...jobs.aggregate([{ $limit: 1 }])],
      ...jobs.where(({ until }) => until < T2),
      await jobs.transaction((tx) => tx.get(1)),
      await jobs.findOneAndReplace({ id: 1 }, jobs.get(1)),
      await jobs.findOneAndUpdate({ id: 1 }, { $set: { until: T1 } }),
      await jobs.findOneAndDelete({ id: 1 }),
    ];
    await eventually(() => heard.length).toBe(5);
    expect(content([...out, ...heard])).toEqual(Array(28).fill(read));
    expect(jobs.distinct('lines.at')).toEqual([T2, null, 'soon']);
    expect(jobs.distinct('lines')[0]).toEqual({ at: T2 });
    expect(await jobs.delete(({ until }) => until.getTime() === T1.getTime())).toBe(3);
  });

  test('with frozen: false, a copy can be changed and written back', async () => {
    const jobs = await place().open({ dates, frozen: false });
    jobs.on('change', ({ doc }) => doc.lines.pop());
    (await jobs.insertOne({ id: 1, ...job })).lines.pop();
    const copy = jobs.get(1);
    copy.lines[0].at.setUTCFullYear(2040);
    jobs.aggregate([])[0].lines[1].at = 1;
    expect(content(jobs.all())).toEqual([read]);
    expect((await jobs.replaceOne({ id: 1 }, copy)).modifiedCount).toBe(1);
    expect(jobs.get(1).lines.map(({ at }) => at?.getUTCFullYear?.())).toEqual([2040, undefined, undefined]);
  });
});

test('the file keeps text, results stay frozen, and changing a Date harms nothing', () => {
  const jobs = openSync('jobs', { dir: tempDir(), dates });
  const doc = jobs.insertOne({ id: 1, ...job });
  doc.until.setTime(0);
  jobs.commit();
  expect(jobs.get(1).until).toEqual(T1);
  expect(readJson(jobs.filepath)[0].until).toBe(T1.toISOString());
  expect([doc, doc.lines, doc.lines[0]].every(Object.isFrozen)).toBe(true);
});

test('writing back what was read is no change, however a time is spelled', () => {
  const iso = fc.date({ noInvalidDate: true }).map((date) => date.toISOString());
  const spelled = fc
    .tuple(iso, fc.constantFrom(/Z$/, /\.\d+Z$/, /:\d+\.\d+Z$/, /T.*/), fc.constantFrom('', 'Z', '+02:00', '123Z'))
    .map(([text, end, instead]) => text.replace(end, instead));
  const value = fc.oneof(iso, spelled, fc.jsonValue({ maxDepth: 2 }), fc.constant('2031-02-30T00:00:00.000Z'));
  for (const frozen of [true, false]) {
    const jobs = inMemory({ dates: [...dates, 'created'], frozen });
    const property = fc.property(value, fc.array(value, { maxLength: 3 }), (until, ats) => {
      const { id } = jobs.insertOne({ until, lines: [ats.map((at) => ({ at })), { at: ats }] });
      expect(jobs.replaceOne({ id }, jobs.get(id)).modifiedCount).toBe(0);
    });
    fc.assert(property, { seed: 1, numRuns: 300 });
  }
});

test('only a time with a zone becomes a Date', () => {
  const jobs = inMemory({ dates });
  const texts = ['2031-01-01', '2031-01-01T00:00', '2031-02-30T00:00:00.000Z', 'Tue Z', '1'];
  expect(jobs.insertOne({ until: ['2031-01-01T02:00:00+02:00', ...texts] }).until).toEqual([T1, ...texts]);
});

test.each([
  [[{ $project: { id: 0, when: '$until', text: { $toString: '$until' } } }], { when: T1, text: T1.toISOString() }],
  [[{ $set: { until: { $concat: ['$seen'] } } }, { $project: { id: 0, until: 1 } }], { until: T1.toISOString() }],
  [[{ $group: { _id: { day: '$until' }, last: { $max: '$until' } } }], { _id: { day: T1 }, last: T1 }],
  [[{ $unwind: '$lines' }, { $replaceWith: '$lines' }], { at: T2 }],
  [
    [{ $group: { _id: 1, all: { $push: '$$ROOT' } } }, { $project: { at: { $first: '$all.until' } } }],
    { _id: 1, at: T1 },
  ],
  [[{ $replaceWith: { at: { $map: { input: '$lines', in: '$$this.at' } } } }], { at: [T2, null, 'soon'] }],
  [[{ $replaceWith: { at: { $cond: [true, '$until', null] } } }], { at: T1 }],
  [[{ $replaceWith: { at: { $dateTrunc: { date: '$until', unit: 'day' } } } }], { at: T1 }],
])('a pipeline passes dates on: %j', (pipeline, first) => {
  const jobs = inMemory({ dates });
  jobs.insertOne(job);
  expect(jobs.aggregate(pipeline)[0]).toEqual(first);
});

test('a $lookup brings the dates of the other collection, and makes none of its own', () => {
  const [jobs, plain] = [inMemory({ dates }), inMemory()];
  for (const each of [jobs, plain]) each.insertOne(job);
  const stages = [{ $lookup: { from: jobs, pipeline: [], as: 'jobs' } }, { $set: { now: '$$NOW' } }];
  expect(plain.aggregate(stages)).toMatchObject([{ until: read.seen, now: expect.any(String), jobs: [read] }]);
});

test.each([
  ['zod', z.object({ until: z.date().min(T1), lines: z.array(z.object({ at: z.date() })), n: z.number() })],
  ['a union', z.union([z.object({ until: z.date().min(T1), lines: z.array(z.any()), n: z.number() }), z.null()])],
  [
    'valibot',
    v.object({ until: v.pipe(v.date(), v.minValue(T1)), lines: v.array(v.object({ at: v.date() })), n: v.number() }),
  ],
  ['ArkType', type({ until: type('Date').atOrAfter(T1), lines: type({ at: 'Date' }).array(), n: 'number' })],
])('a schema of %s takes dates on those paths', async (_, schema) => {
  const jobs = inMemory({ dates, schema });
  const { id } = jobs.insertOne({ until: T1, lines: [{ at: T1 }], n: 0 });
  jobs.updateOne({ id }, { $inc: { n: 1 }, $push: { lines: { at: T2 } } });
  jobs.updateOne({ id }, { $set: { until: T2, 'lines.0.at': T2 } });
  expect(jobs.replaceOne({ id }, jobs.get(id)).modifiedCount).toBe(0);
  expect(content(jobs.all())).toEqual([{ until: T2, lines: [{ at: T2 }, { at: T2 }], n: 1 }]);
  for (const until of [new Date(0), 'soon'])
    await refuses(() => jobs.updateOne({ id }, { $set: { until } }), 'INVALID_DOCUMENT');
});

test.each([['until'], [['lines.0.at']], [['lines[].at']], [['']], [[1]]])('dates: %j is refused', (given) =>
  refuses(() => inMemory({ dates: given }), 'INVALID_OPTION', 'list of paths'),
);
