import { Readable } from 'node:stream';
import { describe, expect, test } from 'vitest';
import { build, Process } from './sim/process.mjs';
import { stage } from './sim/trials.mjs';
import { DIR, FILE } from './sim/workloads.mjs';
import { BACK_ENDS, failure, tools } from './support/index.mjs';

const facts = async (action) => {
  const { code, outcome, fields } = await failure(action);
  return [code, outcome, fields];
};

describe.each(BACK_ENDS)('$kind', ({ place }) => {
  test('a refused write is unsaved, and a duplicate names its fields', async () => {
    const at = place({ indexes: [{ fields: ['org', 'email'], unique: true }] });
    const users = await at.open();
    const taken = { org: 1, email: 'a' };
    await users.add({ id: 1, ...taken });
    const importing = (doc) => () => tools.importFile(at.name, Readable.from([JSON.stringify([doc])]), at.options);
    for (const write of [() => users.add({ id: 1 }), importing({ id: 1 })]) {
      expect(await facts(write)).toEqual(['DUPLICATE_KEY', 'unsaved', ['id']]);
    }
    for (const write of [
      () => users.add(taken),
      () => users.add({ org: 2, email: 'b' }, { org: 2, email: 'b' }),
      () => users.transaction((tx) => tx.add(taken)),
      importing(taken),
    ]) {
      expect(await facts(write)).toEqual(['DUPLICATE_KEY', 'unsaved', ['org', 'email']]);
    }
    expect(await facts(() => users.add(5))).toEqual(['INVALID_DOCUMENT', 'unsaved', undefined]);
    expect(await facts(() => users.find(5))).toEqual(['INVALID_QUERY', undefined, undefined]);
    await users.close();
    expect(await facts(() => users.add({}))).toEqual(['CLOSED', 'unsaved', undefined]);
  });
});

test.each([
  ['unsaved', 'write', (users) => users.add({})],
  ['unknown', 'fdatasync', (users) => users.add({})],
  ['saved', 'rename', (users) => users.commit()],
])('a write is %s after a failed %s', async (outcome, operation, write) => {
  const code = build();
  const { world, disk } = stage(code, {});
  const host = new Process(code, world, disk);
  const users = await host.stowdb.open('users', { dir: DIR });
  await users.add({});
  host.before = (name, _, [, to]) => name === operation && (name !== 'rename' || to === FILE) && 'EIO';
  expect(await facts(() => write(users))).toEqual(['IO', outcome, undefined]);
});

test('a write stays unknown when a transaction fails with its error', async () => {
  const code = build();
  const { world, disk } = stage(code, {});
  const host = new Process(code, world, disk);
  const [users, log] = [await host.stowdb.open('users', { dir: DIR }), await host.stowdb.open('log', { dir: DIR })];
  await users.add({});
  host.before = (name) => name === 'fdatasync' && 'EIO';
  const write = users.add({});
  const error = await failure(() => write);
  host.before = () => false;
  expect(await failure(() => log.transaction(() => write))).toBe(error);
  expect(error.outcome).toBe('unknown');
});
