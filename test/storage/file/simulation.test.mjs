import { describe, expect, test } from 'vitest';
import { failEverywhere } from '../../sim/faults.mjs';
import { fuzzFile, fuzzJournal } from '../../sim/fuzz.mjs';
import { INTRUDERS, pauseEverywhere } from '../../sim/pauses.mjs';
import { build } from '../../sim/process.mjs';
import { pauseInReplacement, REPLACEMENTS } from '../../sim/replacements.mjs';
import { crashEverywhere } from '../../sim/trials.mjs';
import { WORKLOADS } from '../../sim/workloads.mjs';

// A seeded share of what `npm run soak` does in full.
const code = build();

describe.each(Object.entries(WORKLOADS))('%s', (_, workload) => {
  test('survives power loss at every file operation, and again during recovery', async () => {
    expect(await crashEverywhere(code, workload, { seed: 1, share: 0.05 })).toBeGreaterThan(50);
  });

  test('survives ENOSPC, EIO and short writes, once and for good', async () => {
    expect(await failEverywhere(code, workload, { seed: 1, stride: 36 })).toBeGreaterThan(10);
  });
});

test.each(Object.entries(INTRUDERS))('a paused writer loses nothing while another %s', async (_, intruder) => {
  expect(await pauseEverywhere(code, intruder, { seed: 1, stride: 7 })).toBeGreaterThan(intruder.sleeper ? 30 : 50);
});

test.each(Object.entries(REPLACEMENTS))(
  'a writer paused during %s loses nothing of what others do',
  async (_, kind) => {
    expect(await pauseInReplacement(code, kind, { seed: 1, stride: 3 })).toBeGreaterThan(20);
  },
);

test.each([
  ['journal', fuzzJournal],
  ['file', fuzzFile],
])('a mutated %s gives a correct result or a StowError', async (_, fuzz) => {
  const { opened, refused } = await fuzz(code, { seed: 1, runs: 400 });
  expect(Math.min(opened, refused)).toBeGreaterThan(10);
});
