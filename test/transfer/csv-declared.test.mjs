import { Readable } from 'node:stream';
import { expect, test } from 'vitest';
import { content, openSync, refuses, tools, uniqueName } from '../support/index.mjs';

async function imported(text, options) {
  const [name, dir] = [uniqueName(), ':memory:'];
  const { notes } = await tools.importFile(name, Readable.from([Buffer.from(text)]), { dir, ...options });
  return { notes, docs: content(openSync(name, { dir }).all()), indexes: openSync(name, { dir }).listIndexes() };
}
const sheet = (cells) => `k;v\n${cells.map((cell) => `a;${cell}`).join('\n')}\n`;
const valuesOf = async (cells, options) => (await imported(sheet(cells), options)).docs.map(({ v }) => v);
const day = (text) => new Date(`${text}Z`).toISOString();

test.each([
  [
    ['1,250.50', '$3', '(7.5)', '-€1,000', '12%', '1,23,456', '.5', '007'],
    {},
    [1250.5, 3, -7.5, -1000, 12, 123456, 0.5, 7],
  ],
  [['1.250,50', '1 000', "2'000,5 €", '1.250'], {}, [1250.5, 1000, 2000.5, 1250]],
  [['1,250'], { decimal: ',' }, [1.25]],
  [['1,250', 'n/a', '-'], { decimal: '.', null: ['n/a', '-'] }, [1250, null, null]],
])('the numbers %j', async (cells, options, expected) => {
  expect(await valuesOf(cells, { number: ['v'], ...options })).toEqual(expected);
});

test.each([
  [['01/02/2024', '3.4.2024 9:05'], 'v:dmy', ['2024-02-01T00:00', '2024-04-03T09:05']],
  [['01/02/2024 12:30:15 am', 'Jan 5, 2024'], 'v:mdy', ['2024-01-02T00:30:15', '2024-01-05T00:00']],
  [['01/02/2024', '31/01/2024', '5-Mar-2024'], 'v', ['2024-02-01T00:00', '2024-01-31T00:00', '2024-03-05T00:00']],
  [['2024/1/2', '2024-01-02T03:00+01:00'], 'v', ['2024-01-02T00:00', '2024-01-02T02:00']],
  [['2024-01-31 10:00:00.123456+00', '2024-01-31 10:00:00-03'], 'v', ['2024-01-31T10:00:00.123', '2024-01-31T13:00']],
  [['1890-01-01 00:53:28+00:53:28', '2024-01-31 10:00 +05:30'], 'v:dmy', ['1890-01-01T00:00', '2024-01-31T04:30']],
  [['Wed Jan 31 10:00:00.5 2024 UTC', '01/31/2024 10:00:00 +04'], 'v', ['2024-01-31T10:00:00.5', '2024-01-31T06:00']],
  [['1706695200'], 'v:unix', ['2024-01-31T10:00']],
  [['1706695200001'], 'v:unixms', ['2024-01-31T10:00:00.001']],
  [['2460340.75'], 'v:julian', ['2024-01-31T06:00']],
])('the dates %j as %s', async (cells, column, expected) => {
  expect(await valuesOf(cells, { date: [column] })).toEqual(expected.map(day));
});

test.each([
  [['1', 'n/a'], { number: ['v'] }, /line 3.*--null/],
  [['1.5', '1,25,0'], { number: ['v'] }, /line 3/],
  [['12345678901234567890'], { number: ['v'] }, /not a number/],
  [['1,250'], { number: ['v'] }, /--decimal/],
  [['01/02/2024'], { date: ['v'] }, /v:dmy/],
  [['13/02/2024', '30/02/2024'], { date: ['v:dmy'] }, /line 3/],
  [['01/02/24'], { date: ['v:dmy'] }, /four digits/],
  [['31.01.2024 10:00:00 IST'], { date: ['v'] }, /IST can mean several/],
  [['0000-00-00 00:00:00'], { date: ['v'] }, /not a date that exists.*--null/],
  [['0044-03-15 BC'], { date: ['v'] }, /not BC/],
  [['1706695200'], { date: ['v'] }, /v:unix/],
  [['1706695200001'], { date: ['v:unix'] }, /9999/],
])('%j is refused with %j', (cells, options, message) =>
  refuses(() => valuesOf(cells, options), 'INVALID_DOCUMENT', message),
);

test.each([
  [{ number: ['w'] }, 'not a column'],
  [{ number: ['v'], text: ['v'] }, 'another type'],
  [{ date: ['v:myd'] }, 'orders'],
  [{ null: 'n/a' }, 'arrays'],
])('the options %j are refused', (options, message) =>
  refuses(() => valuesOf(['1'], options), 'INVALID_OPTION', message),
);

test('a column that stays text is noted with the flag that would change that', async () => {
  const text = 'total,placed,n\n"1,250.50",31/01/2024,1\n3,01/02/2024,n/a\n4,01/02/2024,2\n';
  expect((await imported(text)).notes).toEqual(
    ['--number "total"', '--date "placed:dmy"', '--null "n/a"'].map((flag) => expect.stringContaining(flag)),
  );
  const { notes, docs } = await imported(text, { number: ['total'], date: ['placed'], null: ['n/a'] });
  expect([notes, docs[1]]).toEqual([[], { total: 3, placed: day('2024-02-01T00:00'), n: null }]);
});

test('an empty file is not taken for JSON that cannot have columns', async () => {
  expect((await imported('', { date: ['v'] })).notes).toEqual([expect.stringContaining('holds no documents')]);
});

test('digits of a time that are lost get a note', async () => {
  expect((await imported(sheet(['2024-01-31 10:00:00.000001']), { date: ['v'] })).notes).toEqual([
    expect.stringContaining('whole milliseconds'),
  ]);
});

test("NeDB's expiring indexes go on expiring", async () => {
  const lines = [
    { _id: 'old', at: { $$date: 1000 } },
    { _id: 'new', at: { $$date: Date.now() } },
    { $$indexCreated: { fieldName: 'at', expireAfterSeconds: 3600 } },
  ];
  const { docs, notes, indexes } = await imported(lines.map((line) => JSON.stringify(line)).join('\n'));
  expect([docs.length, indexes[1].expireAfterSeconds, notes]).toEqual([1, 3600, [expect.stringContaining('expire')]]);
});
