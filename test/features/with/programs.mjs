import { NAMES } from '../model.mjs';

export const program = (random) => ({ mode: random.pick(['sync', 'async']), journal: random.pick([2048, 2048, 1e6]) });
export const opened = ({ program }) => void globalThis.setJournalSize(program.journal ?? 2048);

/** A program that uses no feature. */
export const PLAIN = { mode: 'async', autoWrite: true };

export const actions = {
  setUp: {
    weight: 0,
    async drive(world) {
      await world.start(0, { ...PLAIN, declares: true });
      for (const name of NAMES) {
        const args = { name, kind: 'insert', id: 'anchor', values: { n: 0, padding: 0 } };
        await world.call({ action: 'write', at: 0, args });
      }
      world.change(({ saved }) => {
        saved.a.unique = true;
      });
      await world.stop(0);
    },
  },
  restart: {
    weight: 4,
    faults: ['kill', 'fail'],
    drive: (world, { at, program, fault }) => world.start(at, program, fault),
  },
  kill: { weight: 1, only: ['files', 'postgres'], drive: (world, { at }) => world.stop(at, 'kill') },
  /** Timers fire: checkpoints, sweeps and looks for news. */
  idle: {
    weight: 3,
    faults: ['kill', 'fail'],
    async real({ fireTimers, handles }) {
      fireTimers();
      // The work takes turns with these calls, a slice at a time.
      for (let turn = 0; turn < 20; turn++) {
        await new Promise(setImmediate);
        if (turn < 2 || handles.a.filepath.endsWith('.json')) for (const name of NAMES) await handles[name].refresh();
      }
    },
    model() {},
  },
};
