import { createRequire } from 'node:module';
import v8 from 'node:v8';
import keyvTestSuite, { keyvIteratorTests } from '@keyv/test-suite';
import Keyv from 'keyv';
import * as vitest from 'vitest';
import { BACK_ENDS, later, ROOT, refuses, run, tempDir } from '../support/index.mjs';

const { afterEach, describe, expect, test } = vitest;
const { KeyvStore } = createRequire(import.meta.url)('stowdb/keyv');

function storeAt(options) {
  const store = new KeyvStore(options);
  later(() => store.disconnect());
  return store;
}

describe("Keyv's own suite", () => {
  let dir;
  afterEach(() => {
    dir = undefined;
  });
  const store = () => {
    dir ??= tempDir();
    return storeAt({ dir });
  };
  keyvTestSuite(vitest, Keyv, store);
  keyvIteratorTests(vitest, Keyv, store);
});

describe.each(BACK_ENDS.filter(({ kind }) => kind !== 'sync'))('$kind', ({ place }) => {
  test('namespaces stay apart, with any names, and the batch calls keep their order', async () => {
    const { name, options } = place();
    const keyvIn = (namespace, more) => new Keyv({ store: storeAt({ name, ...options }), namespace, ...more });
    const [a, ab, bare] = [keyvIn('a'), keyvIn('a:b'), keyvIn('c', { useKeyPrefix: false })];
    const entries = [
      { key: 'b:c', value: Buffer.from([0, 255]) },
      { key: '__proto__', value: { $set: 1 } },
      { key: 'gone', value: 1, ttl: -1 },
    ];
    expect(await a.setMany(entries)).toEqual([true, true, true]);
    await ab.set('c', 'other');
    await bare.set('a:b:c', 'bare');
    expect(await a.getMany(['__proto__', 'gone', 'b:c'])).toEqual([{ $set: 1 }, undefined, Buffer.from([0, 255])]);
    expect(await a.hasMany(['gone', 'b:c'])).toEqual([false, true]);
    await a.clear();
    await a.disconnect();
    const left = [];
    for (const each of [a, ab, bare]) for await (const [, value] of each.iterator()) left.push(value);
    expect(left).toEqual(['other', 'bare']);
  });
});

test('a serializer may give bytes', async () => {
  const keyv = new Keyv({ store: storeAt({ dir: tempDir() }), serialize: v8.serialize, deserialize: v8.deserialize });
  await keyv.set('a', new Map([[1, 2n]]));
  expect(await keyv.store.get('keyv:a')).toBeInstanceOf(Buffer);
  expect(v8.deserialize(await keyv.store.get('keyv:a')).value).toEqual(new Map([[1, 2n]]));
});

test('processes share it', async () => {
  const dir = tempDir();
  const writer = async ({ root, dir, from }) => {
    const store = new (require(`${root}/dist/keyv.cjs`).KeyvStore)({ dir });
    for (let i = from; i < from + 30; i++) await store.set(String(i), 'value');
  };
  await Promise.all([0, 30].map((from) => run(writer, { root: ROOT, dir, from })));
  expect(await storeAt({ dir }).hasMany(Array.from({ length: 60 }, (_, i) => String(i)))).not.toContain(false);
});

test('a bad option is refused at once', async () => {
  await refuses(() => new KeyvStore({ dri: 'data' }), 'INVALID_OPTION', '"dir"');
  await refuses(() => new KeyvStore({ autoWrite: false }), 'INVALID_OPTION', 'autoWrite');
});
