import { stemmer } from '@orama/stemmers/english';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { bucket } from '../support/bucket.mjs';
import { BACK_ENDS, cli, ids, openSync, refuses, tempDir, uniqueName } from '../support/index.mjs';

const score = { $meta: 'textScore' };
const INDEX = { fields: { title: 'text', 'parts.body': 'text' }, weights: { title: 5 } };

function having(texts, options) {
  const posts = openSync(uniqueName(), { dir: ':memory:', indexes: [{ fields: { text: 'text' }, ...options }] });
  posts.insertMany(texts.map((text, id) => ({ id, text })));
  return posts;
}
const find = (posts, $search, more) => ids(posts.find({ $text: { $search, ...more } }));

/** BM25 over every document, for words that are separated by single spaces. */
function scan(docs, { any, phrase, not, prefix }) {
  const fieldsOf = ({ title, parts }) => [[title, 5], ...parts.flatMap(({ body }) => body.map((text) => [text, 1]))];
  const words = docs.map((doc) =>
    fieldsOf(doc).flatMap(([text, weight]) => (text.match(/\S+/g) ?? []).map((word) => [word, weight])),
  );
  const mean = words.flat().length / docs.length;
  const counts = (stem, start) =>
    words.map((all) =>
      all.reduce((sum, [word, weight]) => sum + weight * (stemmer(word) === stem || word.startsWith(start)), 0),
    );
  const scores = docs.map(() => 0);
  for (const stem of new Set([...phrase, ...any].map(stemmer))) {
    const each = counts(stem, prefix && stem === stemmer(any.at(-1)) ? any.at(-1) : '-');
    const found = each.filter(Boolean).length;
    const rarity = Math.log(1 + (docs.length - found + 0.5) / (found + 0.5));
    for (const [i, count] of each.entries())
      if (count) scores[i] += (rarity * count * 2.2) / (count + 1.2 * (0.25 + (0.75 * words[i].length) / mean));
  }
  const unwanted = not.map((word) => counts(stemmer(word), '-'));
  const hasPhrase = (doc) => fieldsOf(doc).some(([text]) => ` ${text} `.includes(` ${phrase.join(' ')} `));
  return docs
    .map((doc, i) => ({ ...doc, score: unwanted.some((each) => each[i]) ? 0 : scores[i] }))
    .filter((doc) => doc.score > 0 && (phrase.length === 0 || hasPhrase(doc)));
}

test('a search finds and ranks as a plain scan does, through writes, pending changes and transactions', () => {
  const word = fc.constantFrom('run', 'runs', 'running', 'runner', 'cat', 'cats', 'catalog', 'constructor', 'x', 'ru');
  const words = (maxLength, minLength = 0) => fc.array(word, { minLength, maxLength });
  const text = words(4).map((some) => some.join(' '));
  const doc = fc.record({
    title: text,
    parts: fc.array(fc.record({ body: fc.array(text, { maxLength: 2 }) }), { maxLength: 2 }),
    n: fc.nat(2),
  });
  const id = fc.nat(150);
  const write = fc.oneof(
    fc.tuple(id, doc).map(
      ([id, doc]) =>
        (c) =>
          c.replaceOne({ id }, doc, { upsert: true }),
    ),
    fc.tuple(fc.nat(2), text).map(
      ([n, title]) =>
        (c) =>
          c.updateMany({ n }, { $set: { title } }),
    ),
    id.map((id) => (c) => c.updateMany({ id: { $gt: id } }, { $set: { n: 1 } })),
    id.map((id) => (c) => c.deleteMany({ id: { $lt: id / 3 } })),
  );
  const search = fc.record({
    any: words(2, 1),
    phrase: words(2),
    not: words(1),
    prefix: fc.boolean(),
    limit: fc.nat(9),
    skip: fc.nat(2),
  });
  const step = fc.tuple(fc.array(write, { maxLength: 3 }), fc.constantFrom('saved', 'pending', 'inside'), search);
  let hits = 0;
  const check = (c, asked) => {
    const { any, phrase, not, prefix: $prefix, limit, skip } = asked;
    const $text = { $search: [`"${phrase.join(' ')}"`, ...not.map((each) => `-${each}`), ...any].join(' '), $prefix };
    const all = scan(c.all(), asked);
    const page = (docs) => docs.slice(skip, limit ? skip + limit : undefined);
    const ranked = page(all.filter(({ n }) => n < 2).sort((a, b) => b.score - a.score));
    const found = c.find({ $text, n: { $lt: 2 } }, { sort: { score }, projection: { score }, limit, skip });
    expect(found).toEqual(ranked.map((each) => ({ ...each, score: expect.closeTo(each.score, 9) })));
    expect(ids(c.find({ $text }, { limit, skip }))).toEqual(ids(page(all)));
    expect(ids(c.find({ $text }, { sort: { n: -1, score }, limit, skip }))).toEqual(
      ids(page(all.toSorted((a, b) => b.n - a.n || b.score - a.score))),
    );
    expect(c.count({ $text })).toBe(all.length);
    hits += all.length;
  };
  const property = fc.property(
    fc.array(doc, { minLength: 1, maxLength: 150, size: 'max' }),
    fc.array(step, { maxLength: 12, size: 'max' }),
    (docs, steps) => {
      const posts = openSync(uniqueName(), { dir: ':memory:', autoWrite: false, indexes: [INDEX] });
      posts.insertMany(docs.map((each, id) => ({ id, ...each })));
      for (const [writes, where, asked] of steps) {
        const run = (c) => {
          for (const each of writes) each(c);
          if (where === 'saved') posts.commit();
          check(c, asked);
        };
        if (where === 'inside') posts.transaction(run);
        else run(posts);
      }
      posts.drop();
    },
  );
  fc.assert(property, { seed: 29, numRuns: 50 });
  expect(hits).toBeGreaterThan(2000);
});

test('the index follows when deletes give documents other slots, and keeps large counts and gaps', () => {
  const posts = having(
    Array.from({ length: 3000 }, (_, i) => `w${i % 1000} all`),
    { weights: { text: 99_999 } },
  );
  expect(find(posts, 'w999')).toEqual([999, 1999, 2999]);
  posts.deleteMany({ id: { $lt: 2900 } });
  posts.updateOne({ id: 2950 }, { $set: { text: 'w999 '.repeat(50_000) } });
  expect(ids(posts.find({ $text: { $search: 'w999 w5' } }, { sort: { score } }))).toEqual([2950, 2999]);
  expect(posts.count({ $text: { $search: 'all' } })).toBe(99);
});

test.each([
  [
    'Café ZÜRICH',
    ['cafe', 'CAFÉ', 'cafe\u0301', 'zurich', '"cafe zurich"', 'ｃａｆｅ'],
    ['caf', '"zurich cafe"', '-cafe'],
  ],
  ['Straße Łódź İstanbul ΟΔΌΣ ёлка', ['strasse', 'lodz', 'istanbul', 'οδος', 'елка'], ['stras', 'лка']],
  [
    'A pre-market trade',
    ['pre-market', 'markets', 'trading', 'x "pre market"', '"trade'],
    ['trade -pre', 'trade -"a pre"'],
  ],
  ['我在北京大学学习', ['北京', '大学', '北京大学', '京', '"京大学学"'], ['上海', '"北京学习"']],
  ['東京都でコーヒーを飲みました', ['東京', 'コーヒー', 'ｺｰﾋｰ', '東京のコーヒー'], ['コード', '大阪']],
  ['ฉันชอบดื่มกาแฟและน้ำ', ['กาแฟ', 'น้ำ', '"ดื่มกาแฟ"'], ['ข้าว']],
  [
    'constructor __proto__ toString $& (.*',
    ['constructor', '__proto__', 'tostring'],
    ['valueOf', '(.*', '', '"" -', '\ud800'],
  ],
])('%s', (text, finding, missing) => {
  const posts = having([text, 'other']);
  for (const search of finding) expect(find(posts, search), search).toEqual([0]);
  for (const search of missing) expect(find(posts, search), search).toEqual([]);
});

test('$prefix goes by words as they are written, and only for the last', () => {
  const posts = having(['Zürich', 'running', 'runs', 'zebra']);
  expect(['zur', 'runni', 'ze zur', 'zur -ze'].map((search) => find(posts, search, { $prefix: true }))).toEqual([
    [0],
    [1],
    [0],
    [],
  ]);
});

test('each language stems its own words, and any word is safe in it', () => {
  const odd = ['constructor', 'proto', 'e'.repeat(100_000), 'y', '0', '北'];
  for (const default_language of 'da nl en fi fr de hu it nb pt ro ru es sv tr none'.split(' '))
    expect(find(having(odd, { default_language }), odd.join(' ')), default_language).toHaveLength(odd.length);
  expect(find(having(['Häuser'], { default_language: 'german' }), 'Haus', { $language: 'de' })).toEqual([0]);
  expect(find(having(['красный'], { default_language: 'russian' }), 'красная')).toEqual([0]);
  expect(find(having(['running'], { default_language: 'none' }), 'run')).toEqual([]);
});

test('it serves updates, deletes, distinct and the first stage of a pipeline, whose scores last until a $group', async () => {
  const posts = having(['tea', 'tea tea', 'coffee', 'green tea with milk']);
  const query = { $text: { $search: 'tea' } };
  expect(
    posts.findOneAndUpdate(query, { $set: { best: [1, 2] } }, { sort: { score }, projection: { score } }),
  ).toMatchObject({ id: 1, best: [1, 2], score: expect.any(Number) });
  const stages = [
    { $match: query },
    { $match: { id: { $ne: 0 } } },
    { $project: { best: 1 } },
    { $set: { score } },
    { $sort: { score } },
  ];
  expect(ids(posts.aggregate(stages))).toEqual([1, 3]);
  expect(posts.aggregate([{ $match: query }, { $count: 'n' }])).toEqual([{ n: 3 }]);
  await refuses(
    () => posts.aggregate([{ $match: query }, { $group: { _id: 1 } }, { $set: { score } }]),
    'INVALID_QUERY',
    'no text score',
  );
  expect(posts.updateOne({ ...query, best: 2 }, { $set: { 'best.$': 3 } }).modifiedCount).toBe(1);
  expect(posts.distinct('best', query)).toEqual([1, 3]);
  expect(posts.explain(query)).toMatchObject({ strategy: 'index', index: ['text'], returned: 3 });
  expect(posts.deleteMany({ $and: [query] }).deletedCount).toBe(3);
  expect([ids(posts.find({ text: 'coffee' })), posts.distinct('text')]).toEqual([[2], ['coffee']]);
});

test.each([
  [(c, $text) => c.find({ $or: [{ $text }, { id: 0 }] }), 'top level'],
  [(c, $text) => c.deleteMany({ $nor: [{ $text }] }), 'top level'],
  [(c, $text) => c.find({ $and: [{ $text }, { $text }] }), 'one $text'],
  [(c, $text) => c.aggregate([{ $limit: 1 }, { $match: { $text } }]), 'first stage'],
  [(c) => c.find({ $text: { $search: { $ne: 1 } } }), 'a string'],
  [(c, $text) => c.find({ $text: { ...$text, $caseSensitive: true } }), '$regex'],
  [(c, $text) => c.find({ $text: { ...$text, $language: 'fr' } }), '"english"'],
  [(c) => c.find({}, { sort: { score } }), 'only in a query with $text'],
  [(c, $text) => c.dropIndex({ text: 'text' }) ?? c.find({ $text }), 'createIndex'],
  [(c) => c.createIndex({ other: 'text' }), 'one text index'],
  [(c) => c.createIndex({ a: 1, b: 'text' }), 'only text fields'],
  [(c) => c.createIndex({ text: 'text' }, { unique: true }), 'only a name'],
  [(c) => c.createIndex({ text: 'text' }, { weights: { text: 0.5 } }), 'whole number'],
  [(c) => c.createIndex({ text: 'text' }, { default_language: 'englsh' }), '"english"'],
])('%s is refused', (call, why) => {
  expect(() => call(having(['tea']), { $search: 'tea' })).toThrow(why);
});

describe.each(BACK_ENDS)('$kind', ({ place }) => {
  test("the index is stored, hides what has expired, follows another's writes and comes back with a backup", async () => {
    const { remote } = await bucket();
    const where = place(remote);
    const [posts, other] = [
      await where.open({ indexes: [{ fields: 'until', expireAfterSeconds: 0 }] }),
      await where.other(),
    ];
    expect(await posts.createIndex(INDEX.fields, { weights: INDEX.weights })).toBe('title_text_parts.body_text');
    await posts.insertOne({ id: 1, parts: [{ body: 'tea' }] });
    expect(find(posts, 'tea')).toEqual([1]);
    await other.insertMany([
      { id: 2, title: 'Tea' },
      { id: 3, title: 'Tea', until: new Date(0) },
    ]);
    await posts.refresh();
    expect(find(posts, 'tea')).toEqual([1, 2]);
    await posts.s3();
    const restored = openSync(where.name, { dir: tempDir(), ...remote });
    await restored.restore();
    expect(ids(restored.find({ $text: { $search: 'tea' } }, { sort: { score } }))).toEqual([2, 1]);
    expect(restored.listIndexes().at(-1)).toMatchObject({ key: INDEX.fields, weights: { title: 5, 'parts.body': 1 } });
  });
});

test('the command line creates one and searches', async () => {
  const dir = tempDir();
  openSync('posts', { dir }).insertMany([
    { id: 1, body: 'tea' },
    { id: 2, title: 'teapot' },
    { id: 3, title: 'tea' },
  ]);
  await cli(['create-index', 'posts', '{title: "text", body: "text"}', '{weights: {title: 5}}', '--dir', dir]);
  const { lines } = await cli(['search', 'posts', 'tea', '{id: {$lt: 3}}', '--prefix', '--dir', dir]);
  expect(ids(lines.map((line) => JSON.parse(line)))).toEqual([2, 1]);
});
