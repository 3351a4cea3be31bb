import { expect, inject, test } from 'vitest';
import { ask, failOver, startPair, WAITING } from '../../support/failover.mjs';
import { eventually, failure, ids, later, openAsync, refuses, warningsOf } from '../../support/index.mjs';
import { PGBOUNCER } from '../../support/postgres.mjs';
import { seeded } from '../../support/random.mjs';

const template = inject('postgresTemplate');

async function pairOf(options) {
  const pair = await startPair(template, options);
  later(() => pair.remove());
  return pair;
}

test('all that hosts were told holds after a failover to the synchronous standby', async () => {
  expect(await failOver(template, { random: seeded(1), pooled: false, pauses: 0 })).toBeGreaterThan(40);
});

test.runIf(PGBOUNCER)('the same holds behind PgBouncer in transaction mode', async () => {
  expect(await failOver(template, { random: seeded(2), pooled: true, pauses: 0 })).toBeGreaterThan(40);
});

test('while the standby is away, commits wait side by side, nothing is answered, and nothing stays behind', async () => {
  const { url, primary, link } = await pairOf({ synchronous: true });
  const waiting = async () => (await ask(primary, `select ${WAITING}`)).length;
  const answers = {
    nothingMatched: (users) => users.deleteOne({ id: 'gone' }),
    noChange: (users) => users.updateOne({ id: 'new' }, { $set: { id: 'new' } }),
    duplicate: (users) => users.insertOne({ id: 'new' }),
    read: (users) => users.transaction((tx) => tx.get('new')),
    thrown: (users) => users.transaction((tx) => tx.insertOne({ id: 'new' })),
    renamed: (users) => users.renameFields({ pk: 'id' }),
  };
  const names = Object.keys(answers);
  const open = (host) => (name) => openAsync(name, { url: `${url}?application_name=${host}${name}`, lockTimeout: 100 });
  const [writers, others] = [await Promise.all(names.map(open('writer'))), await Promise.all(names.map(open('other')))];
  await Promise.all(writers.map((users) => users.add({ id: 'gone' })));

  link.pause(true);
  const writes = writers.map((users) =>
    failure(() => users.transaction((tx) => tx.add({ id: 'new' }) && tx.delete({ id: 'gone' }))),
  );
  await eventually(waiting).toBe(names.length);
  await ask(primary, `select pg_cancel_backend(pid) ${WAITING}`);
  await eventually(() => others.map((users) => ids(users.all()).join())).toEqual(names.map(() => 'new'));
  const errors = await Promise.all(names.map((name, i) => failure(() => answers[name](others[i]))));
  expect(errors.map((error) => `${error?.code} ${error?.outcome}`)).toEqual(names.map(() => 'IO unsaved'));
  expect((await Promise.all(writes)).map((error) => error?.outcome)).toEqual(names.map(() => 'unknown'));
  await Promise.all([...writers, ...others].map((users) => users.close()));
  await eventually(waiting).toBe(0);
});

test('a standby that is behind decides nothing, and once it is promoted hosts keep their rules', async () => {
  const { url, standby, link, address, replicated, promote } = await pairOf({ synchronous: false });
  const plain = await openAsync('users', { url: `${url}?application_name=plain` });
  await plain.add({ id: 1, email: 'ada' });
  await replicated();
  link.close();
  const users = await openAsync('users', { url, indexes: [{ fields: 'email', unique: true }] });
  const logins = await openAsync('logins', { url, indexes: [{ fields: 'until', expireAfterSeconds: 0 }] });
  await users.add({ id: 2 });
  const events = [];
  users.on('change', ({ type, id }) => events.push(`${type} ${id}`));

  await openAsync('users', { url, lockTimeout: 100 });
  address.moveTo(standby.port);
  await refuses(() => users.refresh(), 'IO', 'read-only');
  await refuses(() => users.deleteOne({ id: 2 }), 'IO', 'read-only');
  await refuses(() => users.transaction(() => events.push('ran')), 'IO', 'read-only');
  await eventually(() => warningsOf(users).map(({ code }) => code)).toEqual(['IO']);
  expect(ids(users.all())).toEqual([1, 2]);
  expect(events).toEqual([]);
  const reader = await openAsync('users', { url: standby.url, readOnly: true });
  expect(ids(reader.all())).toEqual([1]);

  await openAsync('users', { url, lockTimeout: 30_000 });
  const duplicate = refuses(() => users.add({ email: 'ada' }), 'DUPLICATE_KEY');
  await promote();
  await duplicate;
  expect(events).toEqual(['delete 2']);
  await refuses(() => plain.add({ email: 'ada' }), 'DUPLICATE_KEY');
  await logins.add({ id: 'expired', until: new Date(0) }, { id: 'live' });
  expect(ids((await openAsync('logins', { url: standby.url })).all())).toEqual(['live']);
});
