import assert from 'node:assert/strict';
import fs from 'node:fs';
import path from 'node:path';
import { isDeepStrictEqual as same } from 'node:util';
import { startUi } from '../../support/ui.mjs';
import { docsOf, visible } from '../model.mjs';
import { chooseWrite } from './writes.mjs';

/** Starts `stowdb ui` on the world's place. Its reader is a thread, which only a preload gives the world's clock. */
function serve({ root, place, model, scratch }) {
  const clock = path.join(scratch, 'clock.cjs');
  fs.writeFileSync(clock, `Date.now = () => ${model.now};`);
  const env = { ...process.env, NODE_OPTIONS: `--require ${JSON.stringify(clock)}` };
  const where = place.url ? ['--url', place.url, '--pg-schema', place.pgSchema] : ['--dir', place.dir];
  return startUi(where, { cli: path.join(root, 'dist/cli.cjs'), env });
}

async function settled(world, name) {
  await world.checkHosts();
  await world.checkStored();
  return structuredClone(visible(world.model.saved[name].docs, world.model.now));
}

export const actions = {
  /** The page opens a document, a host writes, and the page saves. It may only if that document is as it was. */
  editInPage: {
    weight: 2,
    only: ['files', 'postgres'],
    choose: (random) => ({ write: chooseWrite(random), n: random.below(1e9) }),
    async drive(world, { at, program, args: { write, n } }) {
      const { name } = write;
      const collection = world.prefix + name;
      const before = await settled(world, name);
      const key = write.id in before ? write.id : 'anchor';
      const ui = await serve(world);
      try {
        const shown = async () => docsOf(JSON.parse(await ui.call('export', { collection, search: {}, to: 'json' })));
        assert.deepEqual(await shown(), before);
        const { version } = await ui.call('document', { collection, key });
        await world.call({ action: 'write', at, program, args: write });
        const after = await settled(world, name);
        assert.deepEqual(await shown(), after);
        const { json } = await ui.ask('replace', { collection, key, version, doc: { ...before[key], n } });
        assert.equal(json.code, same(before[key], after[key]) ? undefined : 'CHANGED', json.message);
        if (!json.code) world.change((model) => Object.assign(model.saved[name].docs[key], { n }));
      } finally {
        ui.process.kill('SIGINT');
        await ui.process.done;
      }
    },
  },
};
