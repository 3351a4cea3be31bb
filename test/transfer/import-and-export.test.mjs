import fs from 'node:fs';
import path from 'node:path';
import { PassThrough, Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { content, fingerprint, ids, openSync, refuses, tempDir, tools } from '../support/index.mjs';

const lines = (...items) => items.map((item) => JSON.stringify(item)).join('\n');

/** Imports bytes as a file with that extension. */
async function load(bytes, { extension = 'txt', dir = tempDir(), ...options } = {}) {
  const file = path.join(tempDir(), `input.${extension}`);
  fs.writeFileSync(file, bytes);
  const report = await tools.importFile('docs', file, { dir, ...options });
  const collection = openSync('docs', { dir });
  return { ...report, dir, collection, docs: collection.all() };
}

describe('CSV', () => {
  const CLEAN = 'name,zip,price,since\nZoë €,00501,1.5,01/02/2024\n"Bo, ""B""",10001,20,\n';
  const SEMICOLONS = 'name;zip;price;since\nZoë €;00501;1,5;01/02/2024\n"Bo, ""B""";10001;20;\n';
  const EXPECTED = [
    { name: 'Zoë €', zip: '00501', price: 1.5, since: '01/02/2024' },
    { name: 'Bo, "B"', zip: '10001', price: 20 },
  ];

  test.each([
    ['clean', CLEAN],
    ['with a BOM', `\ufeff${CLEAN}`],
    ['in UTF-16', Buffer.from(`\ufeff${CLEAN}`, 'utf16le')],
    ['in Windows-1252', Buffer.from(CLEAN.replace('€', '\x80'), 'latin1')],
    ['with CRLF', CLEAN.replaceAll('\n', '\r\n')],
    ['with CR', CLEAN.replaceAll('\n', '\r')],
    ['with semicolons and decimal commas', SEMICOLONS],
    ['with a sep= line', `sep=;\n${SEMICOLONS}`],
    ['with tabs', SEMICOLONS.replaceAll(';', '\t').replace('1,5', '1.5')],
    ['with blank rows', `\n${CLEAN.replace('\n', '\n\n,,,\n')}\n \n`],
    ['with a title', `Customers\n\n${CLEAN}`],
    ['with a padded title that has a comma', `Customers, 2024;;;\n${SEMICOLONS}`],
    ['with spaces around the headers', CLEAN.replace('name,zip', ' name , zip ')],
    ['with empty columns at the end', CLEAN.replaceAll('\n', ',,\n')],
    ['with a space after each comma', CLEAN.replace(/,(?=[\w])/g, ', ')],
    ['with spaces around a quoted cell', CLEAN.replace('"Bo, ""B""",', '  "Bo, ""B"""\t ,')],
    [
      'with its columns lined up',
      'name       ,zip  ,price,since\nZoë €      ,00501,  1.5,01/02/2024\n"Bo, ""B""",10001,   20,\n',
    ],
    ['with an exponent', CLEAN.replace('1.5', '1.5E+00')],
    ['gzipped', gzipSync(CLEAN)],
  ])('%s gives the same documents', async (_, bytes) => {
    expect(content((await load(bytes)).docs)).toEqual(EXPECTED);
  });

  test('is typed by column, and only without loss', async () => {
    const rows = [
      'phone,long,version,code,flag,n,mixed',
      '+442079460958,12345678901234567890,1.1,12E3,TRUE, -3,1',
      '5,1,1.10,5,false,1e+21,n/a',
    ];
    expect(content((await load(rows.join('\n'))).docs)).toEqual([
      {
        phone: '+442079460958',
        long: '12345678901234567890',
        version: '1.1',
        code: '12E3',
        flag: true,
        n: -3,
        mixed: '1',
      },
      { phone: '5', long: '1', version: '1.10', code: '5', flag: false, n: 1e21, mixed: 'n/a' },
    ]);
  });

  test.each([
    ['a;b\nx;1,234\n', 'line 2', '--decimal', { decimal: ',' }, [{ a: 'x', b: 1.234 }]],
    ['a;b\nx;1.234\n', 'decimals or thousands', '--text', { text: ['b'] }, [{ a: 'x', b: '1.234' }]],
    ['a,b;c\nx,y;z\n', 'split the rows evenly', '--delimiter', { delimiter: ';' }, [{ 'a,b': 'x,y', c: 'z' }]],
    ['Sales,north\na,b,c\n1,2,3\n', 'line 2', '--header-line', { headerLine: 2 }, [{ a: 1, b: 2, c: 3 }]],
    [
      'a,b,c\n"x\ny",2,3\n1,2\n',
      'line 4',
      '--short-rows',
      { shortRows: true },
      [
        { a: 'x\ny', b: 2, c: 3 },
        { a: '1', b: 2 },
      ],
    ],
    [
      'Name\nSmith, Jo\nDoe, Al\n',
      'may be a title',
      '--delimiter',
      { delimiter: '\t' },
      [{ Name: 'Smith, Jo' }, { Name: 'Doe, Al' }],
    ],
    ['x,2024\ny,5\n', 'looks like data', '--header-line', { headerLine: 1 }, [{ x: 'y', 2024: 5 }]],
    [
      Buffer.concat([Buffer.from('a,b\né,1\n'), Buffer.from('é,2\n', 'latin1')]),
      'line 3',
      '--encoding',
      { encoding: 'latin1' },
      [
        { a: 'Ã©', b: 1 },
        { a: 'é', b: 2 },
      ],
    ],
  ])('%j is ambiguous: the message names the flag that settles it', async (bytes, why, flag, options, expected) => {
    await refuses(() => load(bytes), 'INVALID_DOCUMENT', why, flag);
    expect(content((await load(bytes, options)).docs)).toEqual(expected);
  });

  test.each([
    ['a,b\nx,"1,234.5"\n', 'stays text because of "1,234.5"'],
    ['a,b\nx,$5\n', 'stays text because of "$5"'],
    ['a,b\nx,1\nTotal,1\n', 'row of totals'],
    ['a,modified\nx,12/31/2030\n', 'the next update will replace it'],
    ['a,b\nx,"y" or z\n', 'keep their quotes'],
    ['a,b\nx,2024-01-31 10:00:00+00\n', 'pass --date "b".'],
    [Buffer.from('a,b\nDvo\xf8\xe1k,1\n', 'latin1'), 'In windows-1250 it is "Dvořák"'],
    ['', 'holds no documents'],
  ])('%j comes with a note', async (bytes, note) => {
    expect((await load(bytes)).notes).toEqual([expect.stringContaining(note)]);
  });

  test('keeps the spaces inside quotes, and those of plain cells where the columns are not lined up', async () => {
    const { docs } = await load('a,b,c\nplain , " x\ny " ,z\n');
    expect(content(docs)).toEqual([{ a: 'plain ', b: ' x\ny ', c: 'z' }]);
  });

  test('says what it guessed', async () => {
    const { notes } = await load(Buffer.from('Title\na,b\nZoë,1\n', 'latin1'));
    expect(notes.toSorted()).toEqual([
      expect.stringMatching(/Skipped line 1/),
      expect.stringMatching(/Windows-1252.*Zoë.*--encoding/),
    ]);
  });
});

describe('other stores', () => {
  test('lowdb: the only array, or the one that --key picks', async () => {
    const db = JSON.stringify({ posts: [{ id: 1 }], tags: [{ id: 'a' }, 5], profile: {} }, null, 2);
    await refuses(() => load(db), 'INVALID_OPTION', '--key', '"posts", "tags"');
    await refuses(() => load(db, { key: 'post' }), 'INVALID_OPTION', 'Did you mean "posts"?');
    await refuses(() => load(db, { key: 'tags' }), 'INVALID_DOCUMENT', 'line 11: item 2');
    expect(ids((await load(db, { key: 'posts' })).docs)).toEqual([1]);
    expect((await load('{"posts":[{"id":1}]}')).format).toBe('lowdb');
  });

  test('NeDB: later lines win, with deletions, indexes and dates', async () => {
    const { docs, collection, format } = await load(
      lines(
        { _id: 'a', n: 1 },
        { _id: 'b', n: 2 },
        { $$indexCreated: { fieldName: 'n', unique: true, sparse: false } },
        { $$indexCreated: { fieldName: 'gone' } },
        { $$indexRemoved: 'gone' },
        { _id: 'a', n: 3, at: [{ $$date: 0 }], createdAt: { $$date: 1000 }, updatedAt: { $$date: 2000 } },
        { $$deleted: true, _id: 'b' },
      ),
    );
    expect([format, docs]).toMatchObject([
      'nedb',
      [
        {
          id: 'a',
          n: 3,
          at: ['1970-01-01T00:00:00.000Z'],
          created: '1970-01-01T00:00:01.000Z',
          modified: '1970-01-01T00:00:02.000Z',
        },
      ],
    ]);
    await refuses(() => collection.add({ n: 3 }), 'DUPLICATE_KEY');
    expect(collection.explain({ gone: 1 }).index).toBeNull();
  });

  test('LokiJS: ids, times and indexes', async () => {
    const data = [{ name: 'Ada', meta: { revision: 1, created: 1000, version: 0, updated: 2000 }, $loki: 4 }];
    const save = JSON.stringify({
      filename: 'db',
      databaseVersion: 1.5,
      collections: [
        { name: 'users', data, uniqueNames: ['name'], binaryIndices: {} },
        { name: 'logs', data: [] },
      ],
    });
    const { docs, collection } = await load(save, { key: 'users' });
    expect(docs).toEqual([
      {
        name: 'Ada',
        id: 4,
        hash: expect.any(String),
        created: '1970-01-01T00:00:01.000Z',
        modified: '1970-01-01T00:00:02.000Z',
      },
    ]);
    await refuses(() => collection.add({ name: 'Ada' }), 'DUPLICATE_KEY');
  });

  test.each([(doc) => lines(doc), (doc) => JSON.stringify([doc], null, 1)])(
    'mongoexport: wrappers become plain values',
    async (write) => {
      const numbers = [
        { $numberInt: '1' },
        { $numberLong: '9007199254740993' },
        { $numberDouble: '1.0' },
        { $numberDouble: 'NaN' },
        { $numberDecimal: '9.50' },
      ];
      const { docs } = await load(
        write({
          _id: { $oid: 'abc123' },
          a: { $date: '2020-01-01T00:00:00Z' },
          b: { $date: { $numberLong: '-1' } },
          numbers,
        }),
      );
      expect(docs).toMatchObject([
        {
          id: 'abc123',
          a: '2020-01-01T00:00:00.000Z',
          b: '1969-12-31T23:59:59.999Z',
          numbers: [1, '9007199254740993', 1, 'NaN', 9.5],
        },
      ]);
    },
  );

  test('a field that would be overwritten is refused', async () => {
    await refuses(() => load(lines({ _id: 'a', id: 1 })), 'INVALID_DOCUMENT', 'both "_id" and "id"', '--id id');
    expect((await load(lines({ _id: 'a', id: 1 }), { id: 'id' })).docs).toMatchObject([{ _id: 'a', id: 1 }]);
    const commits = lines({ hash: 'a'.repeat(40) });
    await refuses(() => load(commits), 'INVALID_DOCUMENT', '--hk');
    expect((await load(commits, { hk: '_hash' })).docs[0].hash).toBe('a'.repeat(40));
  });
});

describe('an import', () => {
  test.each([
    [`${lines({ n: 1 }, { n: 2 })}\n{"n":}`, 'INVALID_DOCUMENT', 'line 3'],
    [lines({ n: 1 }, { id: [] }), 'INVALID_DOCUMENT', 'line 2'],
    [lines({ id: 2 }, { id: 2 }), 'DUPLICATE_KEY', 'line 2: the id 2 is already used on line 1'],
    [lines({ id: 2 }, { id: 1 }), 'DUPLICATE_KEY', /line 2: .*--upsert/],
    [lines({ n: 1 }, { n: 2 }, { n: 0 }), 'DUPLICATE_KEY', /line 3: .*unique index/],
    ['n,m\n1,2\n"3,4\n', 'INVALID_DOCUMENT', 'never closed'],
    [gzipSync(lines({ n: 1 })).subarray(0, -4), 'IO', 'unexpected end'],
    ['PK\x03\x04', 'INVALID_DOCUMENT', 'workbook'],
  ])('of %j changes nothing, and names the place', async (bytes, code, place) => {
    const { dir } = await load(lines({ id: 1, n: 0 }), { indexes: [{ fields: ['n'], unique: true }] });
    const before = fingerprint(dir);
    await refuses(() => load(bytes, { dir }), code, place);
    expect(fingerprint(dir)).toEqual(before);
  });

  test('keeps ids and timestamps, and with upsert replaces', async () => {
    const old = '2001-01-01T00:00:00.000Z';
    const { dir } = await load(lines({ id: 1, a: 1, created: old, modified: old }, { id: 2 }));
    const { docs, ...report } = await load(lines({ id: 1, b: 1 }, { id: 2 }, { id: 3 }), { dir, upsert: true });
    expect(report).toMatchObject({ inserted: 1, replaced: 1, unchanged: 1 });
    expect([content(docs), docs[0].created, docs[0].modified > old]).toEqual([[{ b: 1 }, {}, {}], old, true]);
  });

  test('of CSV matches ids to those of the collection, as text or as numbers', async () => {
    const { dir } = await load(lines({ id: '1' }, { id: 2 }));
    await load('id,a\n1,x\n', { dir, upsert: true });
    expect(ids((await load('id,a\n2,y\nz,y\n', { dir, upsert: true })).docs)).toEqual(['1', 2, 'z']);
  });

  test('of a .jsonl file takes its only line for a document', async () => {
    const doc = { name: 'Ada', orders: [{ n: 1 }] };
    expect(content((await load(lines(doc), { extension: 'jsonl' })).docs)).toEqual([doc]);
  });

  test('reads a stream that comes a byte at a time', async () => {
    const dir = tempDir();
    await tools.importFile(
      'docs',
      Readable.from([...gzipSync(Buffer.from('\ufeff[{"a":"😀"}]', 'utf16le'))].map((byte) => Buffer.of(byte))),
      { dir },
    );
    expect(content(openSync('docs', { dir }).all())).toEqual([{ a: '😀' }]);
  });
});

describe('an export', () => {
  function source(...docs) {
    const dir = tempDir();
    return { dir, docs: openSync('docs', { dir }).add(docs) };
  }

  test.each(['json', 'jsonl', 'jsonl.gz'])(
    'to .%s imports as equal documents, even if they look like another format',
    async (extension) => {
      for (const given of [
        [],
        [{ list: [{}] }],
        [
          { _id: 'x', when: { $date: 0 }, $$deleted: true },
          { _id: 'x', text: '李\n\ud800' },
        ],
      ]) {
        const { dir, docs } = source(...given);
        openSync('docs', { dir }).commit();
        const file = path.join(tempDir(), `out.${extension}`);
        expect(await tools.exportFile('docs', file, { dir })).toMatchObject({ count: docs.length });
        expect((await load(fs.readFileSync(file), { extension })).docs).toEqual(docs);
      }
    },
  );

  test('to CSV keeps formulas as text, and they come back as they were', async () => {
    const cells = ['=1+1', '+44', '-x', '@a', '\t=1', "'=1", 'a;=1'];
    const { dir, docs } = source(...cells.map((cell) => ({ '=head': cell, n: -1 })));
    const stream = new PassThrough();
    await tools.exportFile('docs', stream, { dir, to: 'csv' });
    const csv = await text(stream.end());
    expect(
      csv
        .trim()
        .split('\r\n')
        .map((row) => row.split(',')[0]),
    ).toEqual(["'=head", "'=1+1", "'+44", "'-x", "'@a", `"'\t=1"`, "''=1", '"a;=1"']);
    expect((await load(csv)).docs).toEqual(docs);
  });

  test('takes any documents as they would be stored, and writes nothing if one could not be', async () => {
    const stream = new PassThrough();
    const results = [{ _id: '=A1', at: new Date(0), gone: undefined }];
    await refuses(() => tools.exportDocuments([...results, { n: NaN }], stream), 'INVALID_DOCUMENT', 'Document 2');
    await refuses(() => tools.exportDocuments(results, 'results.csv'), 'INVALID_OPTION', 'a stream');
    expect(await tools.exportDocuments(results, stream, { to: 'csv' })).toEqual({ format: 'csv', count: 1 });
    expect(await text(stream.end())).toBe("_id,at\r\n'=A1,1970-01-01T00:00:00.000Z\r\n");
  });

  test("never lands on the collection's own files", async () => {
    const { dir } = source({});
    await refuses(
      () => tools.exportFile('docs', path.join(dir, 'docs.json'), { dir, to: 'csv' }),
      'INVALID_OPTION',
      'own files',
    );
  });
});

test('a dry run gives the report and the errors of an import, and saves nothing', async () => {
  const [dir, file] = [tempDir(), path.join(tempDir(), 'a.csv')];
  fs.writeFileSync(file, 'id,total\n1,"1,250.50"\n');
  const dry = (options) => tools.importFile('sales', file, { dir, dryRun: true, ...options });
  const report = await dry();
  expect([report.notes, fs.readdirSync(dir)]).toEqual([[expect.stringContaining('--number')], []]);
  expect(await tools.importFile('sales', file, { dir })).toEqual(report);
  await refuses(dry, 'DUPLICATE_KEY', 'line 2');
  expect((await dry({ upsert: true, number: ['total'] })).replaced).toBe(1);
  expect(openSync('sales', { dir }).get(1).total).toBe('1,250.50');
});

test('an import names both lines of a duplicate, and mentions a column in another letter case', async () => {
  const [dir, file] = [tempDir(), path.join(tempDir(), 'a.csv')];
  openSync('members', { dir, indexes: [{ fields: 'email', unique: true }] });
  fs.writeFileSync(file, 'email,n\na@x,1\nb@x,2\na@x,3\n');
  await refuses(() => tools.importFile('members', file, { dir }), 'DUPLICATE_KEY', 'line 4', 'is on line 2');
  fs.writeFileSync(file, 'Email,n\na@x,1\n');
  expect((await tools.importFile('members', file, { dir })).notes).toEqual([expect.stringMatching('"Email".*"email"')]);
});
