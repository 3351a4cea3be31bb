import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { openSync, ROOT, run, tempDir } from '../support/index.mjs';

const SMALL_HEAP = { env: { ...process.env, NODE_OPTIONS: '--max-old-space-size=256' } };
const MEBIBYTE = 2 ** 20;

test('a value or query that reaches one part by billions of paths is refused, in a small heap', async () => {
  const main = ({ stowdb, say, dir }) => {
    const doubled = (wrap, start) => Array.from({ length: 45 }).reduce(wrap, start);
    const users = stowdb('users', { dir });
    const [objects, arrays] = [doubled((a) => ({ a, b: a }), {}), doubled((a) => [a, a], [])];
    for (const call of [
      () => users.add(objects),
      () => users.add({ arrays }),
      () => users.where({ arrays }),
      () => users.updateOne({}, { $set: { objects } }),
      () => users.find(doubled((query) => ({ $or: [query, query] }), { a: 1 })),
    ]) {
      try {
        call();
      } catch (error) {
        say(error.code);
      }
    }
    const shared = { list: Array(100_000).fill(1) };
    say(users.insertOne({ a: shared, b: [shared] }).b[0].list.length);
  };
  expect((await run(main, { dir: tempDir() }, SMALL_HEAP)).lines).toEqual([...Array(5).fill('LIMIT'), '100000']);
});

test.each([
  ['a string in an array', 'json', '[{"a":"', 'x', 20],
  ['a string in JSON Lines', undefined, '{"a":"', 'x', 20],
  ['an array in a later line', undefined, '{"a":1}\n{"a":[', '[],', 20],
  ['a lowdb file', undefined, '{"posts":[', '{},', 60],
  ['a CSV quote', 'csv', 'a,b\n1,"', 'x\n', 20],
  ['a CSV row', 'csv', 'a,b\n1,2\n1', ',', 20],
])('%s that never ends is refused soon after the limit, in a small heap', async (_, from, head, filler, mebibytes) => {
  const main = async ({ say, root, dir, from, head, filler }) => {
    let sent = 0;
    async function* endless() {
      yield head;
      for (const chunk = filler.repeat(60_000); ; sent += chunk.length) yield chunk;
    }
    const { importFile } = require(`${root}/dist/tools.cjs`);
    await importFile('docs', endless(), { dir, from }).catch((error) => say([error.code, sent]));
  };
  const [code, sent] = JSON.parse(
    (await run(main, { root: ROOT, dir: tempDir(), from, head, filler }, SMALL_HEAP)).stdout,
  );
  expect(code).toBe('INVALID_DOCUMENT');
  expect(sent).toBeLessThan(mebibytes * MEBIBYTE);
});

test('a CSV file with very many columns and short rows costs what it holds', async () => {
  const main = async ({ say, root, dir }) => {
    const header = Array.from({ length: 100_000 }, (_, i) => `c${i}`).join();
    const input = require('node:stream').Readable.from([`${header}\n${'1,2\n'.repeat(20_000)}`]);
    say((await require(`${root}/dist/tools.cjs`).importFile('docs', input, { dir, shortRows: true })).inserted);
  };
  expect((await run(main, { root: ROOT, dir: tempDir() }, SMALL_HEAP)).stdout).toBe('20000');
});

test('a document of exactly 16 MiB is stored, updated and read back from a file that was edited', async () => {
  const main = ({ stowdb, say, dir, size }) => {
    const users = stowdb('users', { dir });
    const { id } = users.insertOne({
      n: 1,
      text: '\n'.repeat(10) + 'x'.repeat(size - '{"n":1,"text":""}'.length - 20),
    });
    users.update({ id }, { n: 2 });
    users.close();
    require('node:fs').appendFileSync(users.filepath, '\n');
    say(stowdb('users', { dir }).get(id).n);
  };
  expect((await run(main, { dir: tempDir(), size: 16 * MEBIBYTE })).stdout).toBe('2');
});

test('a large document keeps the right hash and text through updates that reuse its parts', () => {
  const dir = tempDir();
  const docs = openSync('docs', { dir });
  const rows = Array.from({ length: 3000 }, (_, n) => ({ z: n, a: `é"${n}\ud800`, 7: [n] }));
  docs.insertOne({ id: 1, n: 0, text: 'ü\n'.repeat(5000), deep: { z: 1, rows }, rows });
  const updates = [
    { $inc: { n: 1 } },
    { $inc: { n: 1 } },
    { $inc: { 'rows.5.z': 1, 'deep.rows.7.z': 1 } },
    { $pop: { rows: -1 }, $set: { 'deep.a': {}, '__proto__.x': [] } },
    { $rename: { text: 'deep.text' } },
    { $unset: { deep: 1, rows: 1 } },
    { $inc: { n: 1 } },
  ];
  const reader = path.join(dir, 'link');
  fs.symlinkSync(dir, reader);
  const other = openSync('docs', { dir: reader });
  const fresh = openSync('fresh', { dir });
  for (const update of updates) {
    const doc = docs.findOneAndUpdate({}, update);
    expect(JSON.stringify(other.get(1))).toBe(JSON.stringify(doc));
    expect(fresh.insertOne({ ...doc, id: undefined }).hash).toBe(doc.hash);
  }
});
