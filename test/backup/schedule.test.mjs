import { describe, expect, inject, test, vi } from 'vitest';
import { Cron } from '../../src/backup/schedule/cron';
import { bucket } from '../support/bucket.mjs';
import {
  child,
  eventually,
  later,
  openAsync,
  openSync,
  refuses,
  run,
  sleep,
  tempDir,
  uniqueName,
  warningsOf,
} from '../support/index.mjs';

const EVERY_SECOND = '* * * * * *';

test.each([
  [{ backupSchedule: 'daily 2030' }, 'not a cron schedule'],
  [{ backupSchedule: '61 * * * *' }, 'not a cron schedule'],
  [{ backupSchedule: '0 0 31 2 *' }, 'not a cron schedule'],
  [{ backupSchedule: '' }, 'five or six fields'],
  [{ backupTimezone: 'Mars/Olympus' }, 'not a time zone'],
])('%j fails at scheduleS3()', async (options, cause) => {
  const users = openSync('users', { ...(await bucket()).options(), ...options });
  await refuses(() => users.scheduleS3(), 'INVALID_OPTION', cause);
});

test('calling it twice gives one schedule, by default for midnight', async () => {
  const users = openSync('users', { ...(await bucket()).options(), backupTimezone: 'Asia/Tokyo' });
  const schedule = users.scheduleS3();
  expect(users.scheduleS3()).toBe(schedule);
  expect(schedule.next().toISOString()).toMatch('T15:00:00.000Z');
  schedule.stop();
  expect(schedule.next()).toBeUndefined();
  await refuses(() => openSync('other', { dir: tempDir() }).scheduleS3(), 'BACKUP', 's3BucketName');
});

test.each([
  ['30 2 * * *', 'America/New_York', '2026-03-06T17:00Z'],
  ['30 1 * * *', 'America/New_York', '2026-10-30T17:00Z'],
  ['30 2 * * *', 'Europe/Berlin', '2026-10-23T11:00Z'],
  ['0 0 * * *', 'America/Santiago', '2026-09-04T16:00Z'],
  ['0 0 * * *', 'America/Havana', '2026-10-30T17:00Z'],
])('the daily schedule %s fires once a day across the clock change in %s after %s', (rule, timeZone, start) => {
  vi.useFakeTimers({ now: new Date(start) });
  later(() => vi.useRealTimers());
  const days = [];
  const job = new Cron(rule, timeZone).start((time) =>
    days.push(new Date(time).toLocaleDateString('en', { timeZone })),
  );
  vi.advanceTimersByTime(4 * 24 * 3_600_000);
  job.cancel();
  expect([days.length, new Set(days).size]).toEqual([4, 4]);
});

describe.each([
  ['processes', () => ({ dir: tempDir() })],
  ['hosts', () => ({ url: inject('postgres') })],
])('three %s', (_, where) => {
  test('upload once a tick, and carry on when the one uploading dies', async () => {
    const s3 = await bucket({ backupSchedule: EVERY_SECOND });
    const [name, options] = [uniqueName(), { ...where(), ...s3.remote }];
    const app = async ({ stowdb, say, name, options }) => {
      // The key says who uploads, and the writes make sure that no backup is skipped as unchanged.
      const users = await stowdb.open(name, { ...options, s3FileKey: ({ date }) => `${+date}-${process.pid}.json` });
      setInterval(() => users.updateOne({ id: 1 }, { $inc: { n: 1 } }, { upsert: true }), 20);
      users.scheduleS3();
      say('scheduled');
    };
    const started = Date.now();
    const apps = [0, 1, 2].map(() => child(app, { name, options }));
    await eventually(() => s3.uploads().length, 30_000).toBeGreaterThan(1);
    let victim;
    s3.proxy.rule = ({ method, url }) => {
      if (victim || method !== 'PUT') return undefined;
      victim = apps.find(({ pid }) => url.includes(`-${pid}.json`));
      victim.kill();
      return { status: 500 };
    };
    await eventually(() => s3.uploads().length, 30_000).toBeGreaterThan(5);
    const ticks = Math.floor(Date.now() / 1000) - Math.floor(started / 1000);
    // One more than the ticks, for the upload that the kill cut short.
    expect(s3.uploads().length).toBeLessThanOrEqual(ticks + 1);
    expect(s3.uploads().at(-1).url).not.toContain(`-${victim.pid}.json`);
  });
});

test('failures are reported and retried, and runs never overlap', async () => {
  const s3 = await bucket({ backupSchedule: EVERY_SECOND });
  const users = await openAsync('users', s3.options());
  await users.add({});
  let [active, most, puts] = [0, 0, 0];
  s3.proxy.rule = async ({ method }) => {
    most = Math.max(most, ++active);
    if (method === 'PUT' && puts++ === 0) await sleep(1500);
    active--;
    return method === 'PUT' && puts === 1 ? { status: 400, code: 'Refused' } : undefined;
  };
  const backups = [];
  users.on('backup', (result) => backups.push(result)).scheduleS3();
  await eventually(() => backups[0]).toMatchObject({ skipped: false });
  expect([most, warningsOf(users).map(({ code }) => code)]).toEqual([1, ['BACKUP']]);
});

test('a tick missed while the program was down is made up at the next start, once', async () => {
  const s3 = await bucket({ backupSchedule: '0 0 1 1 *' });
  await s3.put('2020/06/2020-06-01T00:00:00.000Z-users.json', '[]');
  const options = s3.options();
  for (const id of [1, 2]) {
    const users = await openAsync('users', options);
    await users.add({ id });
    const seen = [];
    users.on('backup', ({ skipped }) => seen.push(skipped)).scheduleS3();
    // Backups take turns, so this one ends after whatever the schedule did at its start.
    await users.s3();
    expect(seen).toEqual(id === 1 ? [false, true] : [false]);
    await users.close();
  }
});

test.each(['stop', 'close'])('%s() lets the process exit, even in the middle of a stalled upload', async (how) => {
  const s3 = await bucket({ backupSchedule: EVERY_SECOND, s3Timeout: 600_000 });
  const app = child(
    ({ stowdb, options, how }) => {
      const users = stowdb('users', options);
      users.add({});
      const schedule = users.scheduleS3();
      process.on('SIGUSR2', () => (how === 'stop' ? schedule.stop() : users.close()));
    },
    { options: s3.options(), how },
  );
  s3.proxy.rule = ({ method }) => (method === 'PUT' && app.kill('SIGUSR2') ? { reply: () => {} } : undefined);
  expect(await app.done).toMatchObject({ code: 0, stderr: '' });
});

test('nothing heavy is loaded until it is needed', async () => {
  const { lines } = await run(
    ({ stowdb, say, dir }) => {
      stowdb('users', { dir }).add({});
      say(
        Object.keys(require.cache).filter((file) =>
          /aws-sdk|node-schedule|cron-parser|commander|csv-|node_modules.pg/.test(file),
        ),
      );
    },
    { dir: tempDir() },
  );
  expect(lines).toEqual(['[]']);
});
