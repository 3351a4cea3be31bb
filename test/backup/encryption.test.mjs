import { inspect } from 'node:util';
import { Decrypter, generateIdentity, identityToRecipient } from 'age-encryption';
import { expect, test } from 'vitest';
import { bucket } from '../support/bucket.mjs';
import { failure, openAsync, openSync, refuses, run, warningsOf } from '../support/index.mjs';

const [identity, second, stranger] = await Promise.all([1, 2, 3].map(() => generateIdentity()));
const backupRecipients = await Promise.all([identity, second].map(identityToRecipient));

test('a backup is an age file of the plain JSON, verified and skipped with public keys alone', async () => {
  const { options, get, uploads } = await bucket({ backupRecipients });
  const users = openSync('users', options());
  users.add({ secret: 'swordfish' });
  const { key, verified } = await users.s3();
  expect([key.endsWith('.json.age'), verified]).toEqual([true, true]);
  const { bytes, metadata } = await get(key);
  const decrypter = new Decrypter();
  decrypter.addIdentity(second);
  expect(JSON.parse(await decrypter.decrypt(bytes, 'text'))).toEqual(users.all());
  expect(metadata.sha256).toBeUndefined();
  expect([await users.s3(), uploads().length]).toMatchObject([{ key, skipped: true, verified: true }, 1]);
});

test('other recipients get a new backup', async () => {
  const given = (await bucket()).options();
  const users = openSync('users', given);
  users.add({});
  for (const recipients of [undefined, backupRecipients, backupRecipients.slice(1)]) {
    expect((await openSync('users', { ...given, backupRecipients: recipients }).s3()).skipped).toBe(false);
  }
});

test('a plain backup after an encrypted one comes with a warning', async () => {
  const { options } = await bucket();
  const given = options();
  const users = openSync('users', { ...given, backupRecipients });
  await users.s3(users.add({}));
  users.close();
  const plain = openSync('users', given);
  const warnings = warningsOf(plain);
  await plain.s3();
  expect(warnings).toMatchObject([{ message: expect.stringContaining('was encrypted') }]);
});

test('increments are encrypted too, and $STOWDB_IDENTITY restores them', async () => {
  const { options, uploads } = await bucket({ backupRecipients, backupEvery: 60_000, s3Compress: true });
  const users = await openAsync('users', options());
  await users.add({ secret: 'swordfish' });
  await new Promise((resolve) => users.on('backup', resolve).scheduleS3());
  await users.add({ secret: 'marlin' });
  await users.close();
  expect(uploads().map(({ body }) => body.toString('latin1', 0, 14))).toEqual(['age-encryption', 'age-encryption']);
  const restore = async ({ stowdb, say, given }) => {
    const users = stowdb('users', given);
    await users.restore();
    say(
      users
        .all()
        .map(({ secret }) => secret)
        .join(),
    );
  };
  const env = { ...process.env, STOWDB_IDENTITY: `# a key file\n${identity}\n` };
  expect((await run(restore, { given: options() }, { env })).stdout).toBe('swordfish,marlin');
});

test.each([
  ['none', undefined, 'STOWDB_IDENTITY'],
  ["a stranger's", stranger, 'not that of any of its recipients'],
  ['a mistyped one', `${identity}Q`, 'not an age secret key'],
])('with %s as the identity, a restore says so and shows no key', async (_, backupIdentity, cause) => {
  const users = openSync('users', { ...(await bucket({ backupRecipients })).options(), backupIdentity });
  users.add({});
  await users.s3();
  const error = await failure(() => users.restore());
  expect(error).toMatchObject({ code: 'BACKUP', message: expect.stringContaining(cause) });
  expect(inspect([error, users], { depth: 9, showHidden: true })).not.toMatch(/AGE-SECRET-KEY-1/);
});

test('a secret key given as a recipient is refused and not shown', async () => {
  const { options } = await bucket();
  const error = await failure(() => openSync('users', { ...options(), backupRecipients: [identity] }));
  expect([error.code, inspect(error).includes(identity.slice(16, 30))]).toEqual(['INVALID_OPTION', false]);
});

test('a backup that was altered is refused', async () => {
  const { options, get, put, prefix } = await bucket({ backupRecipients, backupIdentity: identity });
  const users = openSync('users', options());
  users.add({});
  const { key } = await users.s3();
  const { bytes, metadata } = await get(key);
  bytes[bytes.length - 20] ^= 1;
  await put(key.slice(prefix.length), bytes, metadata);
  await refuses(() => users.restore(), 'BACKUP', 'damaged');
});
