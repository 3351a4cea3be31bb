// The long run of the test of all features. By itself: node test/soak/features.mjs [files] [memory] [postgres]
import { fileURLToPath } from 'node:url';
import { startS3 } from '../../examples/local-s3.mjs';
import { runFeatures } from '../features/run.mjs';
import { startPostgres } from '../support/postgres.mjs';

process.env.AWS_EC2_METADATA_DISABLED = 'true';

/** How many seeds each back end gets, unless SEEDS says. */
export const SEEDS = { files: 120, memory: 60, postgres: 20 };

/** Gives the number of steps. The seeds count up from `seed`. */
export async function mixFeatures(backEnd, seed) {
  const [s3, postgres] = await Promise.all([startS3(), backEnd === 'postgres' ? startPostgres() : undefined]);
  try {
    const seeds = Array.from({ length: Number(process.env.SEEDS ?? SEEDS[backEnd]) }, (_, i) => seed + i);
    const { steps } = await runFeatures({ backEnd, seeds, length: 100, url: postgres?.url, s3: s3.options });
    return steps;
  } finally {
    await Promise.all([s3.stop(), postgres?.remove()]);
  }
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  for (const backEnd of process.argv.length > 2 ? process.argv.slice(2) : Object.keys(SEEDS))
    console.log(`${await mixFeatures(backEnd, Number(process.env.SEED ?? 1))} steps on ${backEnd}`);
}
