import { expect, inject, test } from 'vitest';
import { DEFAULTS } from '../../src/collection/calls/options';
import { DatabaseSubject } from '../../src/database/subject';
import { bucket } from '../support/bucket.mjs';
import { child, later, refuses, tempDir, tools, uniqueName } from '../support/index.mjs';

/** Moves one from `a` to some other collection, which is often new. With `plain`, it only keeps a third one moving. */
async function writer({ stowdb, say, place, plain }) {
  const db = await stowdb.database({ ...place, durability: 'process' });
  const add = (each, n) => each.updateOne({ id: 1 }, { $inc: { n } }, { upsert: true });
  for (let n = 0; ; n++) {
    if (plain) await add(await db.open('busy'), 1);
    else {
      const both = [await db.open('a'), await db.open(`z${Math.min(n >> 3, 8)}`)];
      await stowdb.transaction(both, (from, to) => [add(from, -1), add(to, 1)]);
    }
    if (n === 0) say('writing');
  }
}

test.each([
  ['a folder', () => ({ dir: tempDir() })],
  ['PostgreSQL', () => ({ url: inject('postgres'), pgSchema: uniqueName() })],
])('no snapshot of %s splits a transaction, however busy the writers are', async (_, newPlace) => {
  const place = newPlace();
  const subject = new DatabaseSubject(
    { ...DEFAULTS, ...place },
    () => {},
    () => {},
  );
  later(() => subject.close());
  const writers = [false, true].map((plain) => child(writer, { place, plain }));
  await Promise.all(writers.map((each) => each.until('writing')));
  for (const seen = new Set(); seen.size < 25; await new Promise(setImmediate)) {
    const { collections } = await subject.snapshot();
    const sums = [...collections].flatMap(([name, { docs }]) => (name === 'busy' ? [] : docs.map(({ n }) => n)));
    expect(sums.reduce((a, b) => a + b)).toBe(0);
    seen.add(sums[0]);
  }
  for (const each of writers) each.kill();
  await Promise.all(writers.map(({ done }) => done));
});

test('a name in a set cannot lead out of the folder', async () => {
  const { options, put } = await bucket();
  const members = [{ name: '../outside', key: 'k', source: 's' }];
  await put('~stowdb/sets/2020-01-01T00:00:00.000Z-abcdef.json', JSON.stringify({ members }));
  await refuses(() => tools.restoreAll(options()), 'INVALID_NAME');
});
