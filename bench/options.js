// What the dates, frozen and ids options cost: node bench/options.js
import fs from 'node:fs';
import { createRequire } from 'node:module';
import os from 'node:os';
import path from 'node:path';
import { people, person, SIZE } from './data.js';
import { table } from './report.js';

const stowdb = createRequire(import.meta.url)('..');

const CHOICES = {
  none: {},
  '`dates`, one path': { dates: ['created'] },
  '`frozen: false`': { frozen: false },
  "`ids: 'time'`": { ids: 'time' },
  "`ids: 'count'`": { ids: 'count' },
};
/** Each with the number of calls in a block. */
const CALLS = {
  '`get`': [2000, ({ handle, ids }, i) => handle.get(ids[(i * 7919) % SIZE])],
  'A page of 100': [200, ({ handle }) => handle.find({}, { limit: 100 })],
  '`insertOne`': [100, ({ handle }, i) => handle.insertOne(person(SIZE + i))],
};
const BLOCKS = 31;

const dir = fs.mkdtempSync(path.join(os.tmpdir(), 'stowdb-bench-'));
const sides = Object.entries(CHOICES).map(([title, options], i) => {
  const handle = stowdb(`people${i}`, { dir, ...options });
  const ids = handle.insertMany(people(SIZE)).map(({ id }) => id);
  handle.commit();
  return { title, handle, ids, cells: [] };
});

for (const [count, call] of Object.values(CALLS)) {
  const times = sides.map(() => []);
  for (let block = 0; block < BLOCKS; block++) {
    for (const [at, side] of sides.entries()) {
      const began = performance.now();
      for (let i = 0; i < count; i++) call(side, block * count + i);
      times[at].push((performance.now() - began) / count);
    }
  }
  for (const [at, { cells }] of sides.entries())
    cells.push(`${(1000 * times[at].sort((a, b) => a - b)[BLOCKS >> 1]).toPrecision(3)} µs`);
}

console.log(
  table(
    ['option', ...Object.keys(CALLS)],
    sides.map(({ title, cells }) => [title, ...cells]),
  ),
);
for (const { handle } of sides) handle.drop();
fs.rmSync(dir, { recursive: true });
