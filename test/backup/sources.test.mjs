import fs from 'node:fs';
import { describe, expect, inject, test } from 'vitest';
import { expired } from '../../src/backup/retention';
import { bucket } from '../support/bucket.mjs';
import {
  ids,
  openAsync,
  openSync,
  refuses,
  run,
  sleep,
  tempDir,
  tools,
  uniqueName,
  warningsOf,
} from '../support/index.mjs';

const keysOf = async (handle) => (await handle.backups()).map(({ key }) => key);

/** Makes so many backups, each of a new state, and gives their keys. */
async function backUp(handle, times) {
  const keys = [];
  for (let i = 0; i < times; i++) {
    await handle.add({});
    keys.push((await handle.s3()).key);
  }
  return keys;
}

describe('backupKeep leaves the backups of another folder alone, and warns once', () => {
  test.each([
    ['that knows nothing of this one', (_, options) => openSync('users', options)],
    [
      'that this one was restored from',
      async (_, options) => {
        const staging = openSync('users', options);
        await staging.restore();
        return staging;
      },
    ],
    [
      'that this one is a copy of',
      (dir, options) => fs.cpSync(dir, options.dir, { recursive: true }) ?? openSync('users', options),
    ],
  ])('%s', async (_, makeStaging) => {
    const { options } = await bucket({ backupKeep: 2 });
    const own = options();
    const production = openSync('users', own);
    const warnedProduction = warningsOf(production);
    const kept = await backUp(production, 2);
    const staging = await makeStaging(own.dir, options());
    const warned = warningsOf(staging);
    const made = await backUp(staging, 4);
    expect((await keysOf(staging)).sort()).toEqual([...kept, ...made.slice(2)]);
    expect(warned.map(({ code }) => code)).toEqual(['OTHER_SOURCE']);

    expect((await production.restore()).key).toBe(kept[1]);
    expect(warnedProduction).toMatchObject([{ code: 'OTHER_SOURCE', message: expect.stringContaining('this one') }]);
    await backUp(production, 3);
    expect(await keysOf(production)).toEqual(expect.arrayContaining(made.slice(2)));
  });
});

test('a database and a folder under one prefix keep their own, and a restore can ask for either', async () => {
  const { options, remote } = await bucket({ backupKeep: 1 });
  const name = uniqueName();
  const [hosted, local] = [await openAsync(name, { ...remote, url: inject('postgres') }), openSync(name, options())];
  const fresh = openSync(name, options());
  const warned = [fresh, hosted, local].map(warningsOf)[0];
  await backUp(hosted, 3);
  await backUp(local, 2);
  const listed = await hosted.backups({ details: true });
  expect(listed).toMatchObject([
    { count: 2, own: false },
    { count: 3, own: true },
  ]);
  expect((await fresh.restore({ dryRun: true })).count).toBe(2);
  expect(warned).toMatchObject([{ code: 'OTHER_SOURCE', message: expect.stringContaining(listed[1].source) }]);
  await fresh.restore({ source: listed[1].source });
  expect([fresh.all(), warned.length]).toEqual([hosted.all(), 1]);
});

test('with backupAdoptAfter, a machine that is replaced again and again keeps the bucket bounded', async () => {
  const { options } = await bucket({ backupKeep: 2, backupAdoptAfter: 1 });
  let most = 0;
  for (let generation = 0; generation < 4; generation++) {
    const users = openSync('users', options()).on('warning', () => {});
    if (generation > 0) await users.restore();
    await backUp(users, 2);
    expect(users.size).toBe(2 * generation + 2);
    most = Math.max(most, (await keysOf(users)).length);
  }
  expect(most).toBe(2);
});

test('a source that has sent an increment lately is not adopted, however old its full backup', async () => {
  const { options, keys, put, get, prefix, remove } = await bucket();
  const production = await openAsync('users', { ...options(), backupEvery: 3_600_000 });
  const { key } = await production.s3(production.add({}));
  await production.close(production.add({}), production.scheduleS3());
  const { bytes, metadata } = await get(key);
  const old = '2020/01/2020-01-01T00:00:00.000Z-users.json';
  await put(old, bytes, metadata);
  await remove(key);
  await backUp(openSync('users', { ...options(), backupKeep: 1, backupAdoptAfter: 3_600_000 }), 2);
  expect(await keys('2020')).toContain(prefix + old);
  expect((await keys('/increments/')).length).toBe(1);
});

test('prune deletes all that one source has, and never its own', async () => {
  const { options, keys } = await bucket({ backupEvery: 3_600_000 });
  const [gone, here] = [options(), options()];
  const old = await openAsync('users', gone);
  await backUp(old, 2);
  await old.close(old.add({}), old.scheduleS3());
  const users = openSync('users', here);
  const kept = await backUp(users, 1);
  const [own, { source }] = await users.backups({ details: true });
  const planned = await tools.prune({ ...here, source, dryRun: true });
  expect(planned.backups).toMatchObject([{ increments: 0 }, { name: 'users', increments: 1 }]);
  expect((await keys()).length).toBe(4);
  await refuses(() => tools.prune({ ...here, source: own.source }), 'BACKUP', 'this very folder');
  expect(await tools.prune({ ...here, source })).toEqual(planned);
  expect(await keys()).toEqual(kept);
  await refuses(() => tools.prune({ ...here, source }), 'BACKUP', `The sources are: ${own.source}`);
});

describe('a job with a lower backupKeep', () => {
  async function besideProgram(prepare) {
    const given = (await bucket()).options();
    const program = await openAsync('users', { ...given, backupKeep: 30 });
    await prepare(program);
    await backUp(program, 3);
    const job = openSync('users', { ...given, backupKeep: 1 });
    await backUp(job, 1);
    return { left: (await keysOf(job)).length, warnings: warningsOf(job) };
  }

  test("spares what a schedule's rule keeps", async () => {
    expect(await besideProgram((program) => program.scheduleS3())).toEqual({ left: 4, warnings: [] });
  });

  test('says so when it deletes what another rule had kept', async () => {
    const warnings = [{ message: expect.stringContaining('deleted 3') }];
    expect(await besideProgram(() => {})).toMatchObject({ left: 1, warnings });
  });
});

test('a new machine does not push out backups that name no source', async () => {
  const { options, put, prefix } = await bucket({ backupKeep: 1 });
  const key = '2024/03/2024-03-01T00:00:00+01:00-users.json';
  await put(key, '[{"id":"old"}]');
  const users = openSync('users', options()).on('warning', () => {});
  await backUp(users, 3);
  expect(await keysOf(users)).toEqual([expect.any(String), prefix + key]);
});

test.each([
  ['ahead', 400 * 86_400_000],
  ['behind', -400 * 86_400_000],
])('a clock that is a year %s does not confuse a restore by time', async (_, offset) => {
  const given = (await bucket()).options();
  const users = openSync('users', given);
  const moments = [];
  const step = async (work) => {
    await work();
    await sleep(2100);
    moments.push(new Date());
    await sleep(1100);
  };
  await step(() => backUp(users, 1));
  const wrong = async ({ stowdb, given, offset }) => {
    const Real = Date;
    globalThis.Date = class extends Real {
      constructor(...args) {
        super(...(args.length > 0 ? args : [Real.now() + offset]));
      }
      static now = () => Real.now() + offset;
    };
    const users = stowdb('users', given);
    users.add({});
    await users.s3();
  };
  await step(() => run(wrong, { given, offset }));
  await backUp(users, 1);
  const counts = [];
  for (const at of [...moments, new Date(Date.now() + 1000)])
    counts.push((await users.restore({ at, dryRun: true })).count);
  expect([counts, ids(users.all()).length]).toEqual([[1, 2, 3], 3]);
});

describe('rules for keeping', () => {
  const HOUR = 3_600_000;
  // Every six hours for ninety days, back from a Wednesday.
  const backups = Array.from({ length: 360 }, (_, i) => ({ time: Date.parse('2026-04-01T07:00Z') - i * 6 * HOUR }));
  const kept = (keep) =>
    backups
      .filter((each) => !expired(backups, keep).includes(each))
      .map(({ time }) => new Date(time).toISOString().slice(5, 13));

  test.each([
    [2, ['04-01T07', '04-01T01']],
    [{ hourly: 3 }, ['04-01T07', '04-01T01', '03-31T19']],
    [{ daily: 3 }, ['04-01T07', '03-31T19', '03-30T19']],
    [{ weekly: 3 }, ['04-01T07', '03-29T19', '03-22T19']],
    [{ last: 2, monthly: 3 }, ['04-01T07', '04-01T01', '03-31T19', '02-28T19']],
  ])('%j', (keep, expected) => expect(kept(keep)).toEqual(expected));

  test('within keeps its span, and the backup that the span begins in', () => {
    const left = backups.length - expired(backups, { within: 13 * HOUR }, backups[0].time).length;
    expect(left).toBe(4);
  });

  test('are applied to the bucket', async () => {
    const users = openSync('users', (await bucket({ backupKeep: { last: 2, monthly: 1 } })).options());
    const made = await backUp(users, 4);
    expect((await keysOf(users)).sort()).toEqual(made.slice(2));
  });

  test.each([{}, { daily: 0 }, { daily: -1 }, { dayly: 3 }, { within: 0.5 }])('%j is refused', (backupKeep) => {
    expect(() => openSync('users', { dir: tempDir(), backupKeep })).toThrow('backupKeep');
  });
});
