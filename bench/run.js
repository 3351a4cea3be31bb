// Runs the benchmarks and prints their figures and targets: node bench/run.js [--publish | row…]
// With names, it runs only those rows, once. With --publish, it also writes the figures and the chart into docs/.
import { execSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import { chart } from './chart.js';
import { format, table } from './report.js';
import { STORES } from './stores.js';

const publish = process.argv.includes('--publish');
const chosen = process.argv.slice(2).filter((argument) => argument !== '--publish');
const quick = chosen.length > 0;
if (quick) process.env.ROUNDS ??= '1';
if (!fs.existsSync(new URL('node_modules', import.meta.url)))
  execSync('npm ci', { cwd: import.meta.dirname, stdio: 'inherit' });
const [{ ROWS }, { ROUNDS }] = [await import('./rows.js'), await import('./measure.js')];
if (chosen.some((name) => !Object.hasOwn(ROWS, name)) || (quick && publish)) {
  console.error(`Give --publish, or any of these rows: ${Object.keys(ROWS).join(' ')}`);
  process.exit(2);
}

const results = [];
for (const name of quick ? chosen : Object.keys(ROWS)) {
  console.error(`${name}…`);
  results.push(await ROWS[name](quick));
}

const stores = Object.keys(STORES);
const compared = results.flatMap((result) => result.compared ?? []);
const cellsOf = ({ title, unit, results: by }) => [
  title,
  ...stores.map((store) => (by[store] ? format(by[store].value, unit) : '')),
];
const tables = [
  [['', ...stores], compared.map(cellsOf)],
  [['everyday call', 'stowdb', 'SQLite', "stowdb's speed"], results.map(({ everyday }) => everyday).filter(Boolean)],
  [['', 'stowdb'], results.flatMap(({ figures = [] }) => figures)],
  [['growth', 'n', 'at n', 'at 10n', 'ratio'], results.flatMap(({ growth = [] }) => growth)],
];
const figures = [
  `Measured with Node ${process.versions.node} on ${os.type()}, ${os.availableParallelism()} cores of ${os.cpus()[0].model.trim()}; medians of ${ROUNDS} runs.`,
  ...tables.filter(([, rows]) => rows.length > 0).map(([head, rows]) => table(head, rows)),
].join('\n\n');
console.log(
  `${figures}\n\n${table(
    ['', 'target', 'measured', 'met'],
    results.flatMap(({ targets }) => targets),
  )}`,
);

if (publish) {
  const page = new URL('../docs/performance.md', import.meta.url);
  fs.writeFileSync(
    page,
    fs.readFileSync(page, 'utf8').replace(/(?<=<!-- figures -->\n).*(?=\n<!-- end -->)/s, () => figures),
  );
  fs.writeFileSync(new URL('../docs/performance.svg', import.meta.url), chart(compared.slice(0, 8), format));
}
