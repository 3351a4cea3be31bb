// Text search beside SQLite's FTS5 and MiniSearch: node --expose-gc bench/text.js
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import os from 'node:os';
import path from 'node:path';
import { median, SIZE } from './data.js';
import { table } from './report.js';

const require = createRequire(import.meta.url);
const [stowdb, Sqlite, MiniSearch] = [require('..'), require('better-sqlite3'), require('minisearch')];
const dir = fs.mkdtempSync(path.join(os.tmpdir(), 'stowdb-bench-'));

let seed = 1;
function random() {
  seed = (seed * 48271) % 2147483647;
  return seed / 2147483647;
}
/** Of 50,000 made-up words, the nth comes about 1/n as often as the first. */
const madeUp = () => Array.from({ length: 30 }, () => `w${Math.floor(50_000 ** random()).toString(36)}q`).join(' ');

/** The English of the comments in the type declarations that are installed, in runs of 30 words. */
function realTexts() {
  const modules = path.join(import.meta.dirname, '../node_modules');
  const comments = fs
    .readdirSync(modules, { recursive: true })
    .filter((file) => /\.d\.[cm]?ts$/.test(file))
    .sort()
    .flatMap((file) => fs.readFileSync(path.join(modules, file), 'utf8').match(/\/\*\*[\s\S]*?\*\//g) ?? []);
  const words = [...new Set(comments)].flatMap(
    (text) => text.replace(/<[^>]*>|@\w+|http\S+/g, '').match(/[A-Za-z]+/g) ?? [],
  );
  return Array.from({ length: Math.min(SIZE, Math.floor(words.length / 30)) }, (_, i) =>
    words.slice(30 * i, 30 * i + 30).join(' '),
  );
}

/** Each gives the calls to measure. `build` comes after the documents are stored. */
const STORES = {
  stowdb(texts) {
    const posts = stowdb(`posts${seed}`, { dir, durability: 'process' });
    posts.insertMany(texts.map((body, id) => ({ id, body })));
    posts.commit();
    const search = ($search) =>
      posts.find({ $text: { $search } }, { sort: { score: { $meta: 'textScore' } }, limit: 20 });
    return {
      build: () => posts.createIndex({ body: 'text' }) && search('x'),
      search,
      update: (id, body) => posts.updateOne({ id }, { $set: { body } }),
      close: () => posts.drop(),
    };
  },
  FTS5(texts) {
    const db = new Sqlite(path.join(dir, `posts${seed}.db`));
    db.exec('pragma journal_mode = wal; pragma synchronous = off; create table posts (id integer primary key, body)');
    const insert = db.prepare('insert into posts values (?, ?)');
    db.transaction(() => texts.map((body, id) => insert.run(id, body)))();
    const update = db.prepare('update posts set body = ? where id = ?');
    let select;
    return {
      build() {
        db.exec(`create virtual table words using fts5(body, content = posts, content_rowid = id, tokenize = 'porter unicode61');
          insert into words (words) values ('rebuild');
          create trigger changed after update on posts begin
            insert into words (words, rowid, body) values ('delete', old.id, old.body);
            insert into words (rowid, body) values (new.id, new.body);
          end`);
        select = db.prepare('select rowid, body from words where words match ? order by rank limit 20');
      },
      search: (words) => select.all(`"${words.split(' ').join('" OR "')}"`),
      update: (id, body) => update.run(body, id),
      close: () => db.close(),
    };
  },
  MiniSearch(texts) {
    const index = new MiniSearch({ fields: ['body'] });
    return {
      build: () => index.addAll(texts.map((body, id) => ({ id, body }))),
      search: (words) => index.search(words).slice(0, 20),
      update: (id, body) => index.has(id) && index.replace({ id, body }),
      close() {},
    };
  },
};

function megabytes() {
  gc();
  gc();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return (heapUsed + arrayBuffers) / 1e6;
}

function time(count, call) {
  const began = performance.now();
  for (let i = 0; i < count; i++) call(i);
  return (performance.now() - began) / count;
}

/** Twenty pairs of the words from a rank on, by how many documents have them. */
function pairsIn(texts) {
  const counts = new Map();
  for (const text of texts)
    for (const word of new Set(text.toLowerCase().split(' '))) counts.set(word, (counts.get(word) ?? 0) + 1);
  const words = [...counts.keys()].sort((a, b) => counts.get(b) - counts.get(a));
  return (rank) => Array.from({ length: 20 }, (_, i) => `${words[rank + i]} ${words[rank + i + 1]}`);
}

const ms = (value) => `${value.toPrecision(3)} ms`.replace(/^\S+e\S+/, (text) => Number(text).toLocaleString('en'));

function compare(title, texts) {
  const pairsAt = pairsIn(texts);
  const searches = { common: pairsAt(0), middling: pairsAt(300), rare: pairsAt(8000) };
  const change = (store) => (i) => store.update((i * 7919) % texts.length, texts[Math.floor(random() * texts.length)]);
  const stores = Object.entries(STORES).map(([name, open]) => {
    const store = open(texts);
    time(5000, change(store));
    const plain = time(5000, (i) => store.update((i * 7919) % texts.length, texts[(i * 7919) % texts.length]));
    const before = megabytes();
    const cells = { 'Building the index': ms(time(1, store.build)) };
    cells['Its memory'] = name === 'FTS5' ? 'on disk' : `${(megabytes() - before).toFixed(1)} MB`;
    return { ...store, name, plain, cells };
  });
  for (const [kind, pairs] of Object.entries(searches)) {
    for (const { search } of stores) assert.ok(search(pairs[0]).length > 0);
    const rounds = Array.from({ length: kind === 'common' ? 3 : 31 }, () =>
      stores.map(({ search }) => time(20, (i) => search(pairs[i]))),
    );
    for (const [at, { cells }] of stores.entries())
      cells[`The top 20 for two ${kind} words`] = ms(median(rounds.map((round) => round[at])));
  }
  for (const store of stores) store.cells['What it adds to an update'] = ms(time(5000, change(store)) - store.plain);
  const rows = Object.keys(stores[0].cells).map((row) => [row, ...stores.map(({ cells }) => cells[row])]);
  console.log(`${table([`${texts.length.toLocaleString('en')} ${title}`, ...Object.keys(STORES)], rows)}\n`);
  for (const store of stores) store.close();
}

function afterUpdates(count) {
  const posts = stowdb('updated', { dir: ':memory:', indexes: [{ fields: { body: 'text' } }] });
  posts.insertMany(Array.from({ length: SIZE }, (_, id) => ({ id, body: madeUp() })));
  posts.count({ $text: { $search: 'x' } });
  for (let i = 0; i < count; i++) posts.updateOne({ id: (i * 7919) % SIZE }, { $set: { body: madeUp() } });
  const before = megabytes();
  posts.dropIndex({ body: 'text' });
  console.log(`After ${count.toLocaleString('en')} updates, the index takes ${(before - megabytes()).toFixed(1)} MB.`);
}

compare('made-up texts', Array.from({ length: SIZE }, madeUp));
compare('real texts', realTexts());
afterUpdates(1_000_000);
fs.rmSync(dir, { recursive: true });
