import { failOver } from '../support/failover.mjs';
import { makeTemplate, PGBOUNCER } from '../support/postgres.mjs';
import { seeded } from '../support/random.mjs';

/** Every other failover is behind PgBouncer, where that is installed. Gives how many writes returned. */
export async function failOverOften(seed, rounds = 30) {
  const [template, random] = [makeTemplate(), seeded(seed)];
  let writes = 0;
  for (let round = 0; round < rounds; round++) {
    writes += await failOver(template, {
      random,
      pooled: Boolean(PGBOUNCER) && round % 2 === 1,
      pauses: random.below(6),
    });
  }
  return writes;
}
