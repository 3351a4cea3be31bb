import { createHash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { inspect } from 'node:util';
import { gunzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { bucket } from '../support/bucket.mjs';
import {
  BACK_ENDS,
  eventually,
  failure,
  fingerprint,
  ids,
  openAsync,
  openSync,
  ROOT,
  readJson,
  refuses,
  run,
  tempDir,
  warningsOf,
} from '../support/index.mjs';

const isDownload = ({ method, url }) => method === 'GET' && url.includes('GetObject');
const keysOf = async (users) => (await users.backups()).map(({ key }) => key);
const manyDocs = () => Array.from({ length: 12 }, (_, id) => ({ id, text: `${id}é`.repeat(300_000) }));

/** Applies `action` to the first `times` requests that `matches` picks. */
function upTo(times, matches, action) {
  let left = times;
  return (request) => (matches(request) && left-- > 0 ? action(request) : undefined);
}

function addAndBackUp(users, doc) {
  users.add(doc);
  return users.s3();
}

function flip(bytes) {
  const altered = Buffer.from(bytes);
  altered[altered.indexOf('Ada')] ^= 4;
  return altered;
}

describe.each(BACK_ENDS)('$kind', ({ place }) => {
  test('backs up a plain file with its checksum, skips an unchanged state, and restores over later changes', async () => {
    const s3 = await bucket();
    const at = place(s3.remote);
    const users = await at.open();
    const reported = [];
    users.on('backup', (result) => reported.push(result));
    const adding = users.add({ id: 1, name: 'Zoë 李雷 😀' }, { id: 2 });
    const [result, again] = await Promise.all([users.s3(), users.s3()]);
    const saved = await adding;
    const { bytes, metadata } = await s3.get(result.key);
    expect(result).toEqual({
      key: expect.stringMatching(`^${s3.prefix}\\d{4}/\\d\\d/[\\d-]+T[\\d:.]+Z-${at.name}.json$`),
      bytes: bytes.length,
      skipped: false,
      verified: true,
    });
    expect([again, reported]).toEqual([{ ...result, skipped: true }, [result, again]]);
    expect(JSON.parse(bytes)).toEqual(saved);
    expect(metadata).toMatchObject({ sha256: createHash('sha256').update(bytes).digest('hex'), count: '2' });
    expect(
      s3.uploads().map(({ headers }) => Object.keys(headers).filter((name) => /acl|trailer|grant/.test(name))),
    ).toEqual([[]]);

    await users.delete({ id: 1 });
    const other = await at.other();
    await other.add({ id: 3 });
    const events = [];
    other.on('change', ({ type, id }) => events.push(`${type} ${id}`));
    expect(await users.restore()).toEqual({ key: result.key, count: 2 });
    await eventually(() => events).toEqual(['delete 3', 'insert 1']);
    expect([users.all(), other.all()]).toEqual([saved, saved]);
  });
});

describe.each(BACK_ENDS)('on $kind', ({ place }) => {
  test('a new collection does not back up its emptiness over real backups, but an emptied one does', async () => {
    const s3 = await bucket({ backupKeep: 1 });
    const at = place({ ...s3.remote, indexes: ['n'] });
    await s3.put(`2020/01/2020-01-01T00:00:00.000Z-${at.name}.json`, '[{"id":1}]');
    const users = await at.open();
    await refuses(() => users.s3(), 'BACKUP', 'restore()');
    await users.restore();
    await users.s3();
    await users.delete({ id: 1 });
    expect(await users.s3()).toMatchObject({ skipped: false, bytes: 3 });
  });

  test('a backup begun just before close holds what others had saved', async () => {
    const s3 = await bucket();
    const at = place(s3.remote);
    const users = await at.open({ readOnly: true });
    await (await at.other()).add({}, {});
    const [{ key }] = await Promise.all([users.s3(), users.close()]);
    expect((await s3.get(key)).metadata.count).toBe('2');
  });
});

test('an async drop lets a backup under way finish first', async () => {
  const s3 = await bucket();
  const users = await openAsync('users', s3.options());
  const [, { key }] = await Promise.all([users.add({}), users.s3(), users.drop()]);
  expect((await s3.get(key)).metadata.count).toBe('1');
});

describe('restore', () => {
  test.each([
    ['small', [{ id: 1, text: 'Zoë 李雷 😀' }], {}],
    ['compressed', [{ id: 1, text: 'Zoë 李雷 😀' }], { s3Compress: true }],
    ['multipart', manyDocs(), {}],
  ])(
    'gives an equal collection on an empty machine, with its key fields and indexes (%s)',
    async (kind, docs, more) => {
      const s3 = await bucket(more);
      const options = s3.options();
      const users = openSync('usérs +&', { ...options, ck: 'born', indexes: ['n'] });
      const progress = [];
      users.on('progress', ({ loaded }) => progress.push(loaded));
      const saved = users.add(docs);
      const { key, bytes } = await users.s3();
      expect([progress.length, progress.at(-1)]).toEqual([kind === 'multipart' ? 3 : 1, bytes]);
      if (more.s3Compress) expect(JSON.parse(gunzipSync((await s3.get(key)).bytes))).toEqual(saved);
      users.close();
      fs.rmSync(options.dir, { recursive: true });

      const fresh = openSync('usérs +&', options);
      expect(await fresh.backups()).toEqual([{ key, bytes, time: expect.any(Date) }]);
      await refuses(() => fresh.s3(), 'BACKUP', 'restore()');
      await fresh.restore();
      expect([fresh.all(), readJson(fresh.filepath), fresh.explain({ n: 1 }).index]).toEqual([saved, saved, ['n']]);
    },
  );

  test('takes a key or a time, and keeps what it replaced', async () => {
    const s3 = await bucket();
    const options = s3.options();
    const users = openSync('users', options);
    for (const id of [1, 2, 3]) await addAndBackUp(users, { id });
    const [, second, first] = await users.backups();
    await users.restore({ at: new Date(+second.time) });
    expect(ids(users.all())).toEqual([1, 2]);
    const kept = fs.readdirSync(options.dir).find((name) => name.includes('.replaced-'));
    expect(ids(readJson(path.join(options.dir, kept)))).toEqual([1, 2, 3]);
    await users.restore({ key: first.key });
    await refuses(() => users.restore({ at: +first.time - 1 }), 'BACKUP', 'no backup');
    await refuses(() => users.restore({ key: 'absent' }), 'BACKUP', 'no object with that key');
    for (const bad of ['key', { key: undefined }, { at: 'soon' }, { key: 'k', at: 0 }])
      await refuses(() => users.restore(bad), 'INVALID_OPTION');
    expect(ids(users.all())).toEqual([1]);
  });

  test('works when every local file is damaged, and keeps them', async () => {
    const s3 = await bucket();
    const options = s3.options();
    let users = openSync('users', options);
    const saved = users.add({ id: 1 });
    await users.s3();
    users.close();
    for (const name of fs.readdirSync(options.dir)) fs.writeFileSync(path.join(options.dir, name), 'x');
    users = openSync('users', options);
    await refuses(() => users.all(), 'CORRUPT');
    await refuses(() => users.add({}), 'CORRUPT');
    await users.restore();
    expect([users.all(), (await users.s3()).skipped]).toEqual([saved, true]);
    const kept = fs.readdirSync(options.dir).find((name) => name.startsWith('users.json.damaged-'));
    expect(fs.readFileSync(path.join(options.dir, kept, 'users.json'), 'utf8')).toBe('x');
  });

  test("reads dashdb's objects, ordered by their real time", async () => {
    const s3 = await bucket();
    await s3.put(
      '2018/07/2018-07-04T00:00:00-05:00-users.json',
      fs.readFileSync(path.join(ROOT, 'test/fixtures/dashdb-users.json')),
    );
    await s3.put('2018/07/2018-07-04T03:00:00+02:00-users.json', '');
    await s3.put('2018/07/2018-07-05T00:00:00-05:00-old-users.json', '{"id":"other"}');
    const users = openSync('users', s3.options());
    expect((await users.backups()).map(({ time }) => time.toISOString())).toEqual([
      '2018-07-04T05:00:00.000Z',
      '2018-07-04T01:00:00.000Z',
    ]);
    expect(await users.restore()).toMatchObject({ count: 2 });
    expect(users.get(12)).toMatchObject({ name: 'Renée', created: '2018-07-04T09:15:00-05:00' });
  });

  test.each([
    ['arrives altered', (bytes, response) => response.end(flip(bytes)), 'checksum'],
    ['is cut off', (bytes, response) => response.write(bytes.subarray(0, 20), () => response.destroy()), 'was cut'],
    ['stalls half way', (bytes, response) => response.write(bytes.subarray(0, 20)), 'deadline'],
  ])('leaves live data untouched when the download %s', async (kind, reply, cause) => {
    const s3 = await bucket();
    const options = s3.options();
    const users = openSync('users', options);
    users.add({ id: 1, name: 'Ada' });
    await users.s3();
    users.add({ id: 2 });
    users.commit();
    const before = fingerprint(options.dir);
    s3.proxy.rule = upTo(Infinity, isDownload, () => ({ reply }));
    openSync('users', { ...options, s3Timeout: 1500 });
    await refuses(() => users.restore(), 'BACKUP', cause);
    expect([fingerprint(options.dir), users.size]).toEqual([before, 2]);
    s3.proxy.rule = upTo(kind.startsWith('stalls') ? 0 : 1, isDownload, () => ({ reply }));
    expect(await users.restore()).toMatchObject({ count: 1 });
  });

  test('parses everything before it changes anything', async () => {
    const s3 = await bucket();
    await s3.put('bad', '{"id":1}\n{"id":1}');
    const users = openSync('users', s3.options());
    users.add({ id: 5 });
    await refuses(() => users.restore({ key: `${s3.prefix}bad` }), 'BACKUP', 'line 2');
    expect(ids(users.all())).toEqual([5]);
  });
});

describe('an upload', () => {
  const isPut = ({ method }) => method === 'PUT';

  test.each([
    ['a 503', { status: 503, code: 'SlowDown' }],
    ['a store without conditional writes', { status: 501, code: 'NotImplemented' }],
    ['a key taken at the last moment', { status: 412, code: 'PreconditionFailed' }],
    ['a cut connection', { reply: (_, response) => response.destroy() }],
  ])('is sent again whole after %s', async (_, answer) => {
    const s3 = await bucket();
    const users = openSync('users', s3.options());
    const saved = users.add({ name: 'Ada' });
    s3.proxy.rule = upTo(1, isPut, () => answer);
    const { key } = await users.s3();
    expect(s3.uploads().map(({ body }) => JSON.parse(body))).toEqual([saved, saved]);
    expect(JSON.parse((await s3.get(key)).bytes)).toEqual(saved);
  });

  test('holds one state, while writers carry on', async () => {
    const s3 = await bucket();
    const users = await openAsync('users', s3.options());
    await users.add(manyDocs());
    s3.proxy.rule = upTo(1, isPut, async () => void (await users.delete({ id: 11 })));
    const { key } = await users.s3();
    expect([JSON.parse((await s3.get(key)).bytes).length, users.size]).toEqual([12, 11]);
  });

  test('in parts is aborted when one fails', async () => {
    const s3 = await bucket();
    const users = openSync('users', s3.options());
    users.add(manyDocs());
    s3.proxy.rule = ({ url }) => (url.includes('partNumber=2') ? { status: 500, code: 'InternalError' } : undefined);
    await refuses(() => users.s3(), 'BACKUP', 'InternalError');
    expect(s3.proxy.requests.at(-1)).toMatchObject({ method: 'DELETE', url: expect.stringContaining('uploadId=') });
    expect(await users.backups()).toEqual([]);
  });

  test('that is stored altered is an error, is removed, and prunes nothing', async () => {
    const s3 = await bucket({ backupKeep: 1 });
    const users = openSync('users', s3.options());
    users.add({ name: 'Ada' });
    const { key } = await users.s3();
    users.add({});
    s3.proxy.rule = upTo(1, isPut, (request) => {
      request.body = flip(request.body);
      delete request.headers['content-md5'];
    });
    await refuses(() => users.s3(), 'BACKUP', 'did not read back');
    expect(await keysOf(users)).toEqual([key]);
  });

  test('is not skipped for a newest backup that has rotted', async () => {
    const s3 = await bucket();
    const users = openSync('users', s3.options());
    users.add({ name: 'Ada' });
    const { key } = await users.s3();
    const { bytes, metadata } = await s3.get(key);
    await s3.put(key.slice(s3.prefix.length), flip(bytes), metadata);
    expect(await users.s3()).toMatchObject({ skipped: false });
  });

  test('never overwrites another, even with a constant key', async () => {
    const s3 = await bucket({ s3FileKey: ({ name }) => `${name}.json` });
    const users = openSync('users', s3.options());
    for (const id of [1, 2, 3]) await addAndBackUp(users, { id });
    const counts = await Promise.all((await keysOf(users)).map(async (key) => (await s3.get(key)).metadata.count));
    expect(counts).toEqual(['3', '2', '1']);
    await refuses(
      () => openSync('x', { ...s3.options(), s3FileKey: () => '../up' }).s3(),
      'BACKUP',
      'cannot be an object key',
    );
  });

  test("goes ahead with a warning under dashdb's put-only policy", async () => {
    const s3 = await bucket();
    const users = openSync('users', s3.options());
    users.add({});
    s3.proxy.rule = (request) => (isPut(request) ? undefined : { status: 403, code: 'AccessDenied' });
    expect(await users.s3()).toMatchObject({ skipped: false });
    expect(warningsOf(users)[0].message).toMatch('without verifying');
  });

  test('uses the s3Client it is given, and works from a read-only handle without a change on disk', async () => {
    const s3 = await bucket();
    const dir = tempDir();
    fs.writeFileSync(path.join(dir, 'users.json'), '[{"id":1}]');
    const before = fingerprint(dir);
    const users = openSync('users', {
      dir,
      readOnly: true,
      s3Client: s3.client,
      s3BucketName: 'backups',
      s3BucketPath: s3.prefix,
    });
    expect([await users.s3().then(({ key }) => [key]), fingerprint(dir)]).toEqual([await keysOf(users), before]);
  });
});

describe('backupKeep', () => {
  test.each([
    ['default keys', undefined],
    ['a key function that hides the name', ({ date }) => `${+date}.json`],
  ])("prunes only this collection's backups, with %s", async (_, s3FileKey) => {
    const s3 = await bucket({ s3FileKey });
    const others = [
      openSync('old-users', s3.options()),
      openSync('users', { ...s3.options(), s3BucketPath: `${s3.prefix}staging/` }),
    ];
    for (const other of others) await addAndBackUp(other, {});
    await s3.put('notes-users.json', 'mine');
    const users = openSync('users', { ...s3.options(), backupKeep: 2 });
    const keys = [];
    for (const id of [1, 2, 3]) keys.unshift((await addAndBackUp(users, { id })).key);
    expect(await keysOf(users)).toEqual(keys.slice(0, 2));
    expect(s3.proxy.requests.filter(({ method }) => method === 'DELETE').map(({ url }) => url.split('?')[0])).toEqual([
      `/backups/${keys[2]}`,
    ]);
  });

  test('sees past the first thousand objects', async () => {
    const s3 = await bucket({ backupKeep: 2 });
    const keyAt = (second, name) =>
      `2020/01/${new Date(Date.UTC(2020, 0, 1, 0, 0, second)).toISOString()}-${name}.json`;
    for (let i = 0; i < 1010; i += 10)
      await Promise.all(Array.from({ length: 10 }, (_, j) => s3.put(keyAt(i + j, 'old-users'), '')));
    for (const second of [0, 2000, 2001]) await s3.put(keyAt(second, 'users'), '');
    const users = openSync('users', s3.options());
    users.add({});
    const { key } = await users.s3();
    expect(await keysOf(users)).toEqual([key, s3.prefix + keyAt(2001, 'users')]);
    expect(await openSync('old-users', s3.options()).backups()).toHaveLength(1010);
  });
});

describe('a failure', () => {
  const answering = (answer) => (s3) => {
    s3.proxy.rule = () => answer;
  };

  test.each([
    ['no bucket name', { s3BucketName: '' }, () => {}, 's3BucketName'],
    ['a bucket that is not there', { s3BucketName: 'absent' }, () => {}, 'does not exist'],
    ['a wrong access key', { s3AccessKey: 'WRONG-ACCESS-KEY' }, () => {}, 'Check s3AccessKey'],
    [
      'a wrong secret',
      {},
      answering({ status: 403, code: 'SignatureDoesNotMatch', message: 'dummy-secret-key' }),
      'secret key is wrong',
    ],
    [
      'a wrong region',
      { s3Region: 'us-west-1' },
      answering({ status: 301, code: 'PermanentRedirect', headers: { 'x-amz-bucket-region': 'eu-west-3' } }),
      'Set s3Region to "eu-west-3"',
    ],
    ['an unreachable endpoint', {}, (s3) => s3.proxy.close(), 'is unreachable'],
    ['a server that never answers', { s3Timeout: 200 }, answering({ reply: () => {} }), 'deadline'],
  ])('from %s names the cause, and no secret', async (_, more, arrange, cause) => {
    const s3 = await bucket(more);
    const options = s3.options();
    const users = openSync('users', options);
    users.add({});
    arrange(s3);
    const error = await refuses(() => users.s3(), 'BACKUP', cause);
    const everything = inspect([error, users, fingerprint(options.dir)], {
      depth: null,
      showHidden: true,
      maxStringLength: null,
    });
    expect(everything).not.toMatch(/dummy-secret-key|S3RVER|WRONG-ACCESS-KEY/);
    expect(warningsOf(users)).toEqual([]);
  });

  test('that nobody awaits is a warning, not an unhandled rejection', async () => {
    const { stderr } = await run(({ stowdb, dir }) => void stowdb('users', { dir }).s3(), { dir: tempDir() });
    expect(stderr).toMatch(/\[BACKUP\].*s3BucketName/);
  });
});

test('a backup begun just before close is finished, and drop leaves no file of it', async () => {
  const s3 = await bucket();
  const options = s3.options();
  const users = openSync('users', options);
  users.add({});
  const backup = users.s3();
  users.close();
  expect((await s3.get((await backup).key)).metadata.count).toBe('1');
  expect((await failure(() => users.s3())).code).toBe('CLOSED');
  openSync('users', options).drop();
  expect(fs.readdirSync(options.dir)).toEqual([]);
});
