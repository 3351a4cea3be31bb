import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import stowdb from 'stowdb';
import { startPostgres } from '../support/postgres.mjs';
import { seeded } from '../support/random.mjs';
import { strikeTellers } from '../support/transfers.mjs';

export async function transferUnderFire(seed) {
  const dir = fs.mkdtempSync(path.join(os.tmpdir(), 'stowdb-soak-'));
  const server = await startPostgres();
  let transfers = 0;
  try {
    for (const place of [{ dir }, { url: server.url }]) {
      const bank = { names: ['checking', 'savings'], options: { ...place, lockStale: 200 } };
      transfers += await strikeTellers(stowdb, bank, { random: seeded(seed), strikes: 200 });
    }
    return transfers;
  } finally {
    await server.remove();
    fs.rmSync(dir, { recursive: true });
  }
}
