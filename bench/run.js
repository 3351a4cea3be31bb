// Runs every benchmark and prints the tables. With --publish, also writes them and the chart into docs/.
import fs from 'node:fs';
import os from 'node:os';
import { compareWithAppend } from './append.js';
import { chart } from './chart.js';
import { measureSlowest } from './checkpoints.js';
import { SIZE } from './data.js';
import { measureImport } from './import.js';
import { measure, ROUNDS } from './measure.js';
import { measurePostgres } from './postgres.js';
import { STORES } from './stores.js';

const ALL = Object.keys(STORES);
const ROWS = [
  ['write', 'One write, checkpoints included', 'µs', ALL],
  ['insert', 'Insert 100,000 at once', 'ms', ALL],
  ['get', 'Get by id', 'µs', ALL],
  ['indexed', 'Indexed equality, 100 hits', 'µs', ALL],
  ['scan', 'Two-field scan', 'ms', ALL],
  ['open', 'Open', 'ms', ALL],
  ['heap', 'Heap after open, one index', 'MB', ALL],
  ['load', 'Load the package', 'ms', ALL],
  ['share', '4 processes writing', '/s', ['stowdb', 'SQLite']],
  ['concurrent', '256 concurrent writers', '/s', ['stowdb']],
];

function format(value, unit) {
  const larger = { µs: 'ms', ms: 's' }[unit];
  if (larger && value >= 1000) return format(value / 1000, larger);
  return `${Number(value.toPrecision(3)).toLocaleString('en')}${unit === '/s' || unit === '×' ? '' : ' '}${unit}`;
}

const table = (head, rows) =>
  [head, head.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');

async function step(title, work) {
  console.error(`${title}…`);
  return work();
}

const rows = [];
for (const [work, title, unit, stores] of ROWS)
  rows.push({ work, title, unit, results: await step(title, () => measure(work, stores)) });
const resultOf = (work, store = 'stowdb') => rows.find((row) => row.work === work).results[store];
const of = (work, store) => resultOf(work, store).value;
const alone = async (work, size) =>
  (await step(`${work} at ${size}`, () => measure(work, ['stowdb'], size, Math.min(ROUNDS, 3)))).stowdb.value;
const million = { steady: await alone('steady', 1e6), open: await alone('open', 1e6), heap: await alone('heap', 1e6) };
const [steady, stall] = [await alone('steady', SIZE), await alone('stall', SIZE)];
const slowest = await step('The slowest write', async () =>
  [await measureSlowest(SIZE), await measureSlowest(1e6)].flat(),
);
const imports = await step('Import', measureImport);
const postgres = await step('PostgreSQL', measurePostgres);
const append = await step('Against a bare append', compareWithAppend);

const atLeast = (title, value, limit, unit = '×') => [
  title,
  `at least ${format(limit, unit)}`,
  format(value, unit),
  value >= limit ? 'yes' : '**no**',
];
const atMost = (title, value, limit, unit = '×') => [
  title,
  `at most ${format(limit, unit)}`,
  format(value, unit),
  value <= limit ? 'yes' : '**no**',
];
const targets = [
  atLeast("One durable write: rate against SQLite's", of('write', 'SQLite') / of('write'), 1),
  atMost(
    `One \`add\`: time against a bare append and flush (${format(append.bare, 'µs')})`,
    append.large / append.bare,
    1.3,
  ),
  atMost('One `add`: time at 100,000 documents against 1,000', append.large / append.small, 1),
  atLeast(
    "256 concurrent writers: rate against SQLite's one by one",
    (of('concurrent') * of('write', 'SQLite')) / 1e6,
    20,
  ),
  atLeast("4 processes: rate against SQLite's", of('share') / of('share', 'SQLite'), 1),
  atLeast(
    `4 processes: the smallest share (SQLite: ${format(100 * resultOf('share', 'SQLite').share, '%')})`,
    100 * resultOf('share').share,
    20,
    '%',
  ),
  atLeast("Insert 100,000: rate against SQLite's", of('insert', 'SQLite') / of('insert'), 1),
  atLeast("Get by id: rate against SQLite's", of('get', 'SQLite') / of('get'), 5),
  atLeast("Indexed equality: rate against LokiJS's", of('indexed', 'LokiJS') / of('indexed'), 1),
  atMost("Scan: time against a hand-written `filter` (lowdb's)", of('scan') / of('scan', 'lowdb'), 1.25),
  atMost("Open: time against lowdb's", of('open') / of('open', 'lowdb'), 1),
  atMost("Heap against lowdb's", of('heap') / of('heap', 'lowdb'), 1.25),
  atMost('Load the package', of('load'), 30, 'ms'),
  atMost('Longest event-loop stall in an async checkpoint', stall, 50, 'ms'),
  ...slowest.map(({ writer, size, value, collector }) =>
    atMost(
      `Slowest write of ${writer} at ${size.toLocaleString('en')} (longest collector pause: ${format(collector, 'ms')})`,
      value,
      size > SIZE ? 100 : 50,
      'ms',
    ),
  ),
  atMost('1,000,000 documents against 100,000: one write', million.steady / steady, 1.1),
  atMost(`1,000,000 documents against 100,000: open (${format(million.open, 'ms')})`, million.open / of('open'), 12),
  atMost(`1,000,000 documents against 100,000: heap (${format(million.heap, 'MB')})`, million.heap / of('heap'), 12),
  atMost(
    `\`stowdb import\` of ten times the 171,075 cities, against once (${format(imports.once, 's')})`,
    imports.tenfold / imports.once,
    12,
  ),
  atLeast(
    `PostgreSQL: 256 writers (${format(postgres.stowdb, '/s')}) against one-by-one \`pg\` inserts`,
    postgres.stowdb / postgres.plain,
    5,
  ),
  atLeast('The same against one-by-one inserts through a prepared statement', postgres.stowdb / postgres.prepared, 5),
];

const figures = [
  `Measured with Node ${process.versions.node} on ${os.type()}, ${os.availableParallelism()} cores of ${os.cpus()[0].model.trim()}; medians of ${ROUNDS} runs.`,
  table(
    ['', ...ALL],
    rows.map(({ title, unit, results }) => [
      title,
      ...ALL.map((store) => (results[store] ? format(results[store].value, unit) : '')),
    ]),
  ),
  table(['', 'target', 'measured', 'met'], targets),
  `On PostgreSQL, a change reaches another process ${format(postgres.latency, 'ms')} after the write is called (median of 300).`,
].join('\n\n');
console.log(figures);

if (process.argv.includes('--publish')) {
  const page = new URL('../docs/performance.md', import.meta.url);
  fs.writeFileSync(
    page,
    fs.readFileSync(page, 'utf8').replace(/(?<=<!-- figures -->\n).*(?=\n<!-- end -->)/s, () => figures),
  );
  fs.writeFileSync(new URL('../docs/performance.svg', import.meta.url), chart(rows.slice(0, 8), format));
}
