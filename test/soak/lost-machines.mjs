// The long form of losing a machine. By itself: node test/soak/lost-machines.mjs
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import stowdb from 'stowdb';
import { startS3 } from '../../examples/local-s3.mjs';
import { loseMachine } from '../support/lost-machine.mjs';
import { startPostgres } from '../support/postgres.mjs';

process.env.AWS_EC2_METADATA_DISABLED = 'true';
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';

/** Three writers of transfers are killed in each round, in a folder and on PostgreSQL by turns. Gives the rounds. */
export async function loseMachines(rounds = Number(process.env.ROUNDS ?? 20)) {
  const scratch = fs.mkdtempSync(path.join(os.tmpdir(), 'stowdb-soak-'));
  const [s3, { url, remove }] = await Promise.all([startS3(), startPostgres()]);
  let places = 0;
  const kinds = [
    {
      newPlace: () => ({ dir: path.join(scratch, `${++places}`) }),
      lose: ({ dir }) => fs.rmSync(dir, { recursive: true }),
    },
    { newPlace: () => ({ url, pgSchema: `place${++places}` }), lose: () => {} },
  ];
  try {
    for (let round = 0; round < rounds; round++) {
      const remote = { ...s3.options, s3BucketPath: `round${round}/` };
      await loseMachine(stowdb, { ...kinds[round % 2], remote, tellers: 3, backups: 30 });
    }
    return rounds;
  } finally {
    await Promise.all([s3.stop(), remove()]);
    fs.rmSync(scratch, { recursive: true });
  }
}

if (process.argv[1] === fileURLToPath(import.meta.url))
  console.log(`${await loseMachines()} machines lost and restored`);
