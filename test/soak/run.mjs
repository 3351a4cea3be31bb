// The long checks: npm run soak. SEED picks other crashes, and CRASHES says how many to simulate.
import assert from 'node:assert/strict';
import { failEverywhere } from '../sim/faults.mjs';
import { fuzzFile, fuzzJournal } from '../sim/fuzz.mjs';
import { assertFindsLoss, MUTATIONS } from '../sim/mutations.mjs';
import { INTRUDERS, pauseEverywhere } from '../sim/pauses.mjs';
import { build } from '../sim/process.mjs';
import { pauseInReplacement, REPLACEMENTS } from '../sim/replacements.mjs';
import { crashEverywhere } from '../sim/trials.mjs';
import { WORKLOADS } from '../sim/workloads.mjs';
import { failOverOften } from './failover.mjs';
import { mixFeatures, SEEDS } from './features.mjs';
import { killWriters } from './kills.mjs';
import { saveAndReopenLarge } from './large.mjs';
import { loseMachines } from './lost-machines.mjs';
import { writeBesideReleases } from './released-hosts.mjs';
import { transferUnderFire } from './transfers.mjs';
import { upgradeBesideRelease } from './upgrade.mjs';

const seed = Number(process.env.SEED ?? 1);
const code = build();

async function report(what, work) {
  const started = performance.now();
  const count = await work();
  assert.ok(count > 0, `no ${what}`);
  console.log(
    `${count.toLocaleString('en').padStart(9)} ${what} (${Math.round((performance.now() - started) / 1000)} s)`,
  );
}

async function total(items, each) {
  let sum = 0;
  for (const [name, item] of Object.entries(items)) {
    sum += await each(item).catch((error) => Promise.reject(new Error(`Failed in "${name}"`, { cause: error })));
  }
  return sum;
}

await report('simulated crashes', async () => {
  let crashes = 0;
  for (let round = 0; crashes < Number(process.env.CRASHES ?? 100_000); round++) {
    crashes += await total(WORKLOADS, (workload) => crashEverywhere(code, workload, { seed: seed + round, share: 1 }));
  }
  return crashes;
});
await report('runs with failing operations', () =>
  total(WORKLOADS, (workload) => failEverywhere(code, workload, { seed, stride: 1 })),
);
await report('runs with a paused writer', () =>
  total(INTRUDERS, (intruder) => pauseEverywhere(code, intruder, { seed, stride: 1 })),
);
await report('runs with a paused drop, restore or repair', async () => {
  let runs = 0;
  for (let round = 0; round < 10; round++) {
    runs += await total(REPLACEMENTS, (kind) => pauseInReplacement(code, kind, { seed: seed + round, stride: 1 }));
  }
  return runs;
});
await report('flushes and fences whose removal is found', () =>
  total(MUTATIONS, (each) => assertFindsLoss(each).then(() => 1)),
);
await report('mutated journals and files', () =>
  total({ fuzzJournal, fuzzFile }, (fuzz) =>
    fuzz(code, { seed, runs: 10_000 }).then(({ opened, refused }) => opened + refused),
  ),
);
for (const backEnd of Object.keys(SEEDS))
  await report(`steps of all features together, on ${backEnd}`, () => mixFeatures(backEnd, seed));
await report('real kills', () => killWriters(1000, seed));
await report('transfers between collections under SIGKILL and SIGSTOP', () => transferUnderFire(seed));
await report('machines lost in the middle of transfers, and restored', loseMachines);
await report('writes across 30 failovers to a synchronous standby', () => failOverOften(seed));
await report('writes on PostgreSQL beside hosts of both releases', () => writeBesideReleases());
await report('upgrades beside a running process of the first release', upgradeBesideRelease);
await report('MiB saved and reopened', saveAndReopenLarge);
console.log('Nothing acknowledged was lost.');
