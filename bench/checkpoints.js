// The slowest write under sustained load. By itself: node bench/checkpoints.js [size]
import { fileURLToPath } from 'node:url';
import { measure, ROUNDS } from './measure.js';

const WRITERS = { slowestSync: 'a sync handle', slowestAsync: 'an async handle', slowestBeside: 'a second process' };

export async function measureSlowest(size) {
  const rows = [];
  for (const [work, writer] of Object.entries(WRITERS)) {
    rows.push({
      writer,
      size,
      ...(await measure(work, ['stowdb'], size, size > 1e5 ? 1 : Math.min(ROUNDS, 3))).stowdb,
    });
  }
  return rows;
}

if (process.argv[1] === fileURLToPath(import.meta.url))
  console.table(await measureSlowest(Number(process.argv[2] ?? 1e5)));
