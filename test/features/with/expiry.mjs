import assert from 'node:assert/strict';
import { unsettle, visible } from '../model.mjs';

/** Only the collection a has an index that expires documents. Hosts read the time from the model. */
export const fields = (random) => (random.below(3) === 0 ? { until: 1 + random.below(3) } : {});

export function given({ until, ...values }, now, _, name) {
  return until && name === 'a' ? { ...values, until: new Date(now + 1000 * until - 500).toISOString() } : values;
}

export const hides = ({ until }, now) => Date.parse(until) <= now;

function tick(model) {
  model.now += 1000;
  model.saved.a.docs = visible(model.saved.a.docs, model.now);
  unsettle(model, 'a');
}

export const actions = {
  tick: { weight: 4, drive: (world) => world.change(tick) },
  /** The first program to start has to hear of what has expired while none ran, whatever it does on opening. */
  expireWhileStopped: {
    weight: 1,
    async drive(world, { at, program }) {
      await world.checkHosts();
      for (const each of world.running) await world.stop(each);
      const before = Object.keys(world.model.saved.a.docs);
      world.change(tick);
      const expired = before.filter((id) => !world.model.saved.a.docs[id]);
      if (!(await world.start(at, { ...program, level: 2 }))) return;
      await world.call({ action: 'idle', at, args: {} });
      const { deleted } = (await world.ask(at, 'look')).seen.a;
      assert.deepEqual(
        expired.filter((id) => !deleted.includes(id)),
        [],
        'No listener heard that these have expired.',
      );
    },
  },
};
