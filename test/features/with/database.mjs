import assert from 'node:assert/strict';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual as same } from 'node:util';
import { docsOf, NAMES, refuse, visible } from '../model.mjs';

/**
 * The chain of the whole database, through a bucket that fails, delays and loses answers. Each time that host 0 sends
 * to it, a third collection first gets the number of that moment, so that a restore shows which one it gave.
 */

/** A host has the `Date.now` of the model, and backups go by the real one. */
const realNow = () => Date.parse(new Date().toISOString());

/** What may strike one request. One that is `late` fails, and arrives all the same before the next restore. */
const TROUBLES = ['fails', 'slow', 'unanswered', 'late'];

async function troubledClient({ s3Endpoint, s3AccessKey, s3SecretAccessKey }) {
  const sdk = await import('@aws-sdk/client-s3');
  const client = new sdk.S3Client({
    endpoint: s3Endpoint,
    region: 'us-east-1',
    forcePathStyle: true,
    credentials: { accessKeyId: s3AccessKey, secretAccessKey: s3SecretAccessKey },
    requestChecksumCalculation: 'WHEN_REQUIRED',
  });
  const bucket = { sdk, client, trouble: undefined, late: [] };
  const send = async (command, options) => {
    const kind = bucket.trouble && (bucket.trouble.lasts || --bucket.trouble.at === 0) && bucket.trouble.kind;
    if (kind === 'slow') await sleep(30);
    if (kind === 'late' && command.input.Body) bucket.late.push(command);
    const answer = kind === 'fails' || kind === 'late' ? undefined : await client.send(command, options);
    if (!kind || kind === 'slow') return answer;
    answer?.Body?.destroy?.();
    throw Object.assign(new Error('The connection was cut'), { code: 'EPIPE' });
  };
  return Object.assign(bucket, { troubled: { config: client.config, send } });
}

async function optionsOf(host) {
  host.bucket ??= await troubledClient(host.place);
  return { ...host.place, s3Client: host.bucket.troubled, s3BucketPath: `${host.place.s3BucketPath}all/` };
}

export async function stopping(host) {
  const { db, bucket } = host;
  host.db = undefined;
  if (!bucket) return;
  // The model knows of no moment for the last increment.
  bucket.trouble = { kind: 'fails', lasts: true };
  await db?.close().catch(() => {});
  Object.assign(bucket, { trouble: undefined, late: [] });
}

async function openDatabase(host, prefix) {
  const db = await host.stowdb.database({ ...(await optionsOf(host)), backupEvery: 20, backupKeep: 3 });
  // In memory, those of the runs before are still there.
  for (const name of await db.names()) if (!name.startsWith(prefix)) await (await db.open(name)).drop();
  return db.on('warning', () => {});
}

/** Runs the schedule until it has sent an increment, or a full backup in place of one, or has failed. */
async function tick(db, clock, since) {
  let failed = false;
  const warned = ({ message }) => {
    failed ||= !/pruned|verified|other backups/.test(message);
  };
  const schedule = db.on('warning', warned).scheduleS3();
  try {
    for (; !failed; await sleep(5)) {
      const time = +(await clock.status()).lastBackup?.time;
      if (time >= since) return time;
    }
  } finally {
    schedule.stop();
    db.off('warning', warned);
  }
}

const trouble = (random) =>
  random.below(2) === 0 && { kind: random.pick(TROUBLES), at: 1 + random.below(random.pick([2, 12])) };
/** Only host 0 sends, since each takeover waits for a second. */
const onFirstHost = (world, step) => world.call({ ...step, at: 0, args: { ...step.args, prefix: world.prefix } });

export const actions = {
  backUpAll: {
    weight: 4,
    choose: (random) => ({ full: random.below(4) === 0, trouble: trouble(random) }),
    drive: onFirstHost,
    prepare: (args, { moments = [] }) => ({ ...args, number: moments.length }),
    async real(host, { full, trouble, number, prefix }) {
      host.db ??= await openDatabase(host, prefix);
      const clock = await host.db.open(`${prefix}clock`);
      await clock.replaceOne({ id: 'moment' }, { number }, { upsert: true });
      await sleep(2);
      host.bucket.trouble = trouble && { ...trouble };
      const sent = full ? host.db.s3().then(({ time }) => +time) : tick(host.db, clock, realNow());
      const time = await sent.catch((error) => assert.equal(error.code, 'BACKUP'));
      assert.ok(time || trouble, 'A backup failed for no reason.');
      host.bucket.trouble = undefined;
      return { time, until: realNow() };
    },
    model(model, _, __, { time, until }) {
      model.moments = [...(model.moments ?? []), { time, until, saved: structuredClone(model.saved) }];
    },
  },

  /** Deletes any one object, once in a run. The very newest cannot be missed by a new machine, so it stays. */
  loseObject: {
    weight: 1,
    choose: (random) => ({ pick: random.below(100) }),
    drive: onFirstHost,
    prepare({ pick }, { moments = [], hasLost }) {
      const newest = moments.findLast(({ time }) => time)?.time;
      return newest && !hasLost && { pick, newest };
    },
    async real(host, { pick, newest }) {
      const { s3BucketName: Bucket, s3BucketPath: Prefix } = await optionsOf(host);
      const { sdk, client } = host.bucket;
      const { Contents } = await client.send(new sdk.ListObjectsV2Command({ Bucket, Prefix }));
      const timeOf = (key) => Date.parse(/sets\/(.*Z)/.exec(key)?.[1]) || Number(/\/\d{8}-(\d+)/.exec(key)?.[1] ?? 0);
      const keys = Contents.map(({ Key }) => Key).filter((key) => timeOf(key) < newest);
      await client.send(new sdk.DeleteObjectCommand({ Bucket, Key: keys[pick % keys.length] }));
    },
    model(model) {
      model.hasLost = true;
    },
  },

  /** Restores a moment, or the newest, on a new machine. */
  restoreAll: {
    weight: 3,
    choose: (random) => ({ pick: random.below(2) && random.below(100), trouble: random.below(2) && trouble(random) }),
    drive: onFirstHost,
    prepare({ pick, ...args }, { moments = [] }) {
      const number = pick ? pick % moments.length : moments.length - 1;
      const isThere = moments.slice(0, number + 1).some(({ time }) => time);
      return isThere && { ...args, number, at: pick ? (moments[number].time ?? moments[number].until) : undefined };
    },
    async real(host, { at, trouble, prefix }) {
      const dir = fs.mkdtempSync(path.join(os.tmpdir(), 'stowdb-features-'));
      const { url: _, pgSchema: __, ...options } = { ...(await optionsOf(host)), dir, onWarning() {} };
      for (const command of host.bucket.late.splice(0)) await host.bucket.client.send(command);
      host.bucket.trouble = trouble && { ...trouble };
      try {
        await host.tools.restoreAll({ ...options, at });
        const read = (name) => {
          const handle = host.stowdb(prefix + name, { dir, readOnly: true });
          const found = {
            docs: docsOf(handle.all()),
            unique: handle.listIndexes().some(({ name }) => name === 'code_1'),
          };
          handle.close();
          return [name, found];
        };
        return Object.fromEntries([...NAMES, 'clock'].map(read));
      } catch ({ code, message }) {
        assert.equal(code, 'BACKUP', message);
        return { refused: message };
      } finally {
        host.bucket.trouble = undefined;
        fs.rmSync(dir, { recursive: true });
      }
    },
    model({ moments, hasLost, now }, _, { number, at, trouble }, { refused, clock, ...found }) {
      if (refused) {
        const mayBeGone = (hasLost || at !== undefined) && /can be restored|no such set/.test(refused);
        return mayBeGone || (trouble && /was cut/.test(refused)) ? undefined : refuse('NO_REASON');
      }
      // It may be any from the last that is known to have arrived to the one that was asked for.
      const given = clock.docs.moment.number;
      if (given > number || given < moments.findLastIndex(({ time }, i) => time && i <= number)) refuse('OTHER_MOMENT');
      const { saved } = moments[given];
      const fits = (name) => same(found[name], { docs: visible(saved[name].docs, now), unique: saved[name].unique });
      if (!NAMES.every(fits)) refuse('OTHER_STATE');
    },
  },
};
