import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { compareWithAppend } from './append.js';
import { measureSlowest } from './checkpoints.js';
import { median, SIZE } from './data.js';
import { EVERYDAY } from './everyday.js';
import { measureGrowth } from './growth.js';
import { measureImport } from './import.js';
import { measure, ROUNDS } from './measure.js';
import { measurePostgres } from './postgres.js';
import { atLeast, atMost, format } from './report.js';
import { STORES } from './stores.js';

/**
 * Every row, by name. Each gives some of: `compared`, a row with a figure for each store; `everyday`, a row against
 * SQLite; `figures`, other rows for the docs; and `targets`. With `quick`, it leaves out the stores that no target needs.
 */

const measured = new Map();
/** Rows that need the same measurement share it. */
async function once(work, stores, size = SIZE, rounds = ROUNDS) {
  const known = measured.get(`${work} ${size}`);
  if (!stores.every((store) => known?.[store]))
    measured.set(`${work} ${size}`, await measure(work, stores, size, rounds));
  return measured.get(`${work} ${size}`);
}
const alone = async (work, size = SIZE) => (await once(work, ['stowdb'], size, Math.min(ROUNDS, 3))).stowdb.value;

/** `targets` gets stowdb's result and the rival's. */
const compared =
  (work, title, unit, rival, targets, stores = Object.keys(STORES)) =>
  async (quick) => {
    const results = await once(work, quick ? ['stowdb', rival ?? []].flat() : stores);
    return { compared: { title, unit, results }, targets: await targets(results.stowdb, results[rival]) };
  };
const faster = (title, limit) => (own, rival) => [atLeast(title, rival.value / own.value, limit)];
const within = (title, limit) => (own, rival) => [atMost(title, own.value / rival.value, limit)];

const everyday = (name) => () => {
  const { title, target } = EVERYDAY[name];
  const args = ['--expose-gc', fileURLToPath(new URL('everyday.js', import.meta.url)), name];
  const runs = Array.from({ length: Math.min(ROUNDS, 3) }, () => JSON.parse(execFileSync(process.execPath, args)));
  const speedOf = ({ stowdb, SQLite }) => SQLite / stowdb;
  const middle = runs.find((run) => speedOf(run) === median(runs.map(speedOf)));
  return {
    everyday: [title, format(middle.stowdb, 'µs'), format(middle.SQLite, 'µs'), format(speedOf(middle), '×')],
    targets: [atLeast(`${title}: speed against SQLite's`, speedOf(middle), target)],
  };
};

const stall = (work, title) => async () => {
  const value = await alone(work);
  return { figures: [[title, format(value, 'ms')]], targets: [atMost(title, value, 50, 'ms')] };
};

export const ROWS = {
  write: compared(
    'write',
    'One write, checkpoints included',
    'µs',
    'SQLite',
    faster("One durable write: rate against SQLite's", 1),
  ),
  insert: compared(
    'insert',
    'Insert 100,000 at once',
    'ms',
    'SQLite',
    faster("Insert 100,000: rate against SQLite's", 1),
  ),
  get: compared('get', 'Get by id', 'µs', 'SQLite', faster("Get by id: rate against SQLite's", 5)),
  indexed: compared(
    'indexed',
    'Indexed equality, 100 hits',
    'µs',
    'LokiJS',
    faster("Indexed equality: rate against LokiJS's", 1),
  ),
  scan: compared(
    'scan',
    'Two-field scan',
    'ms',
    'lowdb',
    within("Scan: time against a hand-written `filter` (lowdb's)", 1.25),
  ),
  open: compared('open', 'Open', 'ms', 'lowdb', within("Open: time against lowdb's", 1)),
  heap: compared('heap', 'Heap after open, one index', 'MB', 'lowdb', within("Heap against lowdb's", 1.25)),
  load: compared('load', 'Load the package', 'ms', undefined, (own) => [
    atMost('Load the package', own.value, 25, 'ms'),
  ]),
  share: compared(
    'share',
    '4 processes writing',
    '/s',
    'SQLite',
    (own, rival) => [
      atLeast("4 processes: rate against SQLite's", own.value / rival.value, 1),
      atLeast(`4 processes: the smallest share (SQLite: ${format(100 * rival.share, '%')})`, 100 * own.share, 20, '%'),
    ],
    ['stowdb', 'SQLite'],
  ),
  concurrent: compared(
    'concurrent',
    '256 concurrent writers',
    '/s',
    undefined,
    async (own) => {
      const { SQLite } = await once('write', ['SQLite']);
      return [
        atLeast("256 concurrent writers: rate against SQLite's one by one", (own.value * SQLite.value) / 1e6, 20),
      ];
    },
    ['stowdb'],
  ),
  ...Object.fromEntries(Object.keys(EVERYDAY).map((name) => [name, everyday(name)])),
  append() {
    const { bare, small, large } = compareWithAppend();
    return {
      figures: [
        [
          'A bare append and flush; one `add` at 1,000 documents; and at 100,000',
          [bare, small, large].map((each) => format(each, 'µs')).join('; '),
        ],
      ],
      targets: [
        atMost('One `add`: time against a bare append and flush', large / bare, 1.3),
        atMost('One `add`: time at 100,000 documents against 1,000', large / small, 1),
      ],
    };
  },
  stall: stall('stall', 'Longest stall of the event loop in an async checkpoint'),
  build: stall('build', 'Longest stall while first queries build three indexes, and deletes then compact them'),
  async slowest() {
    const all = [await measureSlowest(SIZE), await measureSlowest(1e6)].flat();
    const titleOf = ({ writer, size }) => `Slowest write of ${writer} at ${size.toLocaleString('en')} documents`;
    return {
      figures: all.map((each) => [
        titleOf(each),
        `${format(each.value, 'ms')} (longest collector pause: ${format(each.collector, 'ms')})`,
      ]),
      targets: all.map((each) => atMost(titleOf(each), each.value, each.size > SIZE ? 100 : 50, 'ms')),
    };
  },
  async million() {
    const result = { figures: [], targets: [] };
    for (const [work, what, unit, limit] of [
      ['steady', 'One write', 'µs', 1.1],
      ['open', 'Open', 'ms', 12],
      ['heap', 'Heap', 'MB', 12],
    ]) {
      const [large, usual] = [await alone(work, 1e6), await alone(work)];
      result.figures.push([
        `${what} at 1,000,000 documents`,
        `${format(large, unit)}, ${format(large / usual, '×')} that at 100,000`,
      ]);
      result.targets.push(atMost(`${what}: 1,000,000 documents against 100,000`, large / usual, limit));
    }
    return result;
  },
  async import() {
    const { once: single, tenfold } = await measureImport();
    return {
      figures: [
        [
          '`stowdb import` of 171,075 cities, and of ten times as many',
          `${format(single, 's')}; ${format(tenfold, 's')}`,
        ],
      ],
      targets: [atMost('`stowdb import` of ten times the cities, against once', tenfold / single, 12)],
    };
  },
  growth: measureGrowth,
  async postgres() {
    const { stowdb, plain, prepared, latency, near, far, followed, fleet } = await measurePostgres();
    const beside = (rates) => `${format(rates.stowdb, '/s')} (plain \`pg\` inserts: ${format(rates.plain, '/s')})`;
    return {
      figures: [
        ['PostgreSQL: one awaited write after another', beside(near)],
        ['The same, with 1 ms of delay each way', beside(far)],
        ['The same with no delay, while 3 other processes follow', beside(followed)],
        [
          'PostgreSQL: 256 concurrent writers on one collection',
          `${format(stowdb, '/s')} (one-by-one \`pg\` inserts: ${format(plain, '/s')})`,
        ],
        ['PostgreSQL: from a write to its event in another process', format(latency, 'ms')],
        [
          'PostgreSQL, 8 processes × 100 collections, idle: for each process',
          `${format(fleet.idle.statements, '')} statements a second, on ${format(fleet.idle.connections, '')} connections`,
        ],
        ['The same, with all 800 handles writing', `${beside(fleet)}, on up to ${fleet.most} connections`],
      ],
      targets: [
        atLeast('PostgreSQL: one write after another against plain `pg` inserts', near.ratio, 0.25),
        atLeast('The same, with 1 ms of delay each way', far.ratio, 0.5),
        atLeast('PostgreSQL: 8 processes × 100 collections against plain `pg` inserts', fleet.ratio, 0.8),
        atLeast('PostgreSQL: 256 writers against one-by-one `pg` inserts', stowdb / plain, 5),
        atLeast('The same against one-by-one inserts through a prepared statement', stowdb / prepared, 5),
        atMost('PostgreSQL: connections of an idle process', fleet.idle.connections, 2, ''),
      ],
    };
  },
};
