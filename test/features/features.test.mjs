import { expect, inject, test } from 'vitest';
import { runFeatures } from './run.mjs';

// A few seeds of what `npm run soak` does with many.
test.each([
  ['files', 3, 2],
  ['memory', 2, 0],
  ['postgres', 1, 1],
])('all features together agree with the model, on %s', async (backEnd, runs, leastFaults) => {
  const seeds = Array.from({ length: runs }, (_, i) => i + 1);
  const done = await runFeatures({ backEnd, seeds, length: 60, url: inject('postgres'), s3: inject('s3') });
  expect(done.steps).toBeGreaterThan(20 * runs);
  expect(done.faults).toBeGreaterThanOrEqual(leastFaults);
});
