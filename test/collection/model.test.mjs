import { describe, expect, test } from 'vitest';
import { BACK_ENDS, failure } from '../support/index.mjs';
import { seeded } from '../support/random.mjs';

const OPTIONS = { hk: '', ck: '', mk: '', indexes: ['group'] };

/** Each gives the real call and the same step on a plain array, which throws where the call must. */
function randomStep(random) {
  const [id, group, n] = [random.below(30), random.below(4), random.below(1000)];
  const padding = 'x'.repeat(random.below(20) === 0 ? 200_000 : 0);
  const insert = (docs, doc) => {
    if (docs.some((each) => each.id === doc.id)) throw new Error('duplicate');
    return [...docs, doc];
  };
  return random.pick([
    [(c) => c.add({ id, group, n, padding }), (docs) => insert(docs, { id, group, n, padding })],
    [
      (c) =>
        c.insertMany([
          { id, n },
          { id: group, n },
        ]),
      (docs) => insert(insert(docs, { id, n }), { id: group, n }),
    ],
    [(c) => c.update({ group }, { n }), (docs) => docs.map((doc) => (doc.group === group ? { ...doc, n } : doc))],
    [(c) => c.delete({ id }), (docs) => docs.filter((doc) => doc.id !== id)],
    [(c) => c.deleteOne({ group }), (docs) => docs.filter((doc) => doc !== docs.find((each) => each.group === group))],
    [
      (c) => c.updateOne({ id }, { $inc: { n: 1 } }, { upsert: true }),
      (docs) =>
        docs.some((doc) => doc.id === id)
          ? docs.map((doc) => (doc.id === id ? { ...doc, n: doc.n + 1 } : doc))
          : [...docs, { id, n: 1 }],
    ],
  ]);
}

describe.each(BACK_ENDS)('$kind', ({ place }) => {
  test.each([1, 2])(
    'agrees with a plain array through random writes by two writers and reopenings (seed %i)',
    async (seed) => {
      const random = seeded(seed);
      const at = place(OPTIONS);
      const handles = [await at.open(), await at.other()];
      let model = [];
      for (let round = 0; round < 150; round++) {
        const handle = random.pick(handles);
        const steps = Array.from({ length: random.pick([1, 1, 1, 4]) }, () => randomStep(random));
        const refusal = await failure(() => {
          model = steps.reduce((docs, [, step]) => step(docs), model);
        });
        const all = (target) => steps.map(([call]) => call(target))[0];
        const error = await failure(() => (steps.length > 1 ? handle.transaction(all) : all(handle)));
        expect(error?.code).toBe(refusal && 'DUPLICATE_KEY');
        const then = random.below(20);
        if (then === 0) handles[0] = await at.reopen(handles[0]);
        if (then === 1) await handle.commit();
        for (const each of handles) {
          if (at.options.url) await each.refresh();
          expect(each.all()).toEqual(model);
          expect(each.where({ group: 1 })).toEqual(model.filter(({ group }) => group === 1));
        }
      }
    },
  );
});
