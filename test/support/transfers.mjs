import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { child } from './processes.mjs';

/** Moves money between two collections for ever, and notes each transfer in both. Odd workers list them backwards. */
async function teller({ stowdb, say, names, options, worker }) {
  const open = options.url || worker % 2 ? stowdb.open : stowdb;
  const both = [];
  for (const name of worker % 2 ? names : names.toReversed())
    both.push((await open(name, options)).on('warning', () => {}));
  const padding = 'x'.repeat(8000);
  for (let n = 0; ; n++) {
    const id = `${process.pid}-${n}`;
    try {
      await stowdb.transaction(both, (from, to) => {
        for (const [tx, amount] of [
          [from, -n],
          [to, n],
        ]) {
          tx.updateOne({ id: 'account' }, { $inc: { balance: amount }, $set: { padding } }, { upsert: true });
          tx.add({ id });
        }
      });
      say(id);
    } catch (error) {
      if (error.code !== 'LOCK_LOST') throw error;
    }
  }
}

/** Only reads. Whichever collection it looks at second has to have every transfer that the first had. */
async function auditor({ stowdb, say, names, options }) {
  const both = [];
  for (const name of names)
    both.push((await stowdb.open(name, { ...options, readOnly: true })).on('warning', () => {}));
  for (say('watching'); ; await new Promise((resolve) => setTimeout(resolve, 1))) {
    const [first, second] = both.reverse().map((each) => each.size);
    if (second < first) say(`${first} in one, then ${second} in the other`);
  }
}

/** Kills and pauses three tellers `strikes` times. Returns how many transfers were saved. */
export async function strikeTellers(stowdb, { names, options }, { random, strikes }) {
  const hire = (worker) => child(teller, { names, options, worker });
  const tellers = [0, 1, 2].map(hire);
  const watcher = child(auditor, { names, options });
  const acknowledged = [];
  const dismiss = async (worker) => {
    tellers[worker].kill();
    const { signal, lines, stderr } = await tellers[worker].done;
    assert.equal(signal, 'SIGKILL', stderr);
    acknowledged.push(...lines);
  };
  await watcher.until('watching');
  for (let strike = 0; strike < strikes; strike++) {
    const worker = random.below(3);
    const { length } = tellers[worker].lines;
    await tellers[worker].until((lines) => lines.length > length);
    await sleep(random.below(30));
    if (strike % 2) {
      await dismiss(worker);
      tellers[worker] = hire(worker);
    } else {
      tellers[worker].kill('SIGSTOP');
      await sleep(options.lockStale * 1.5);
      tellers[worker].kill('SIGCONT');
    }
  }
  await Promise.all([0, 1, 2].map(dismiss));
  watcher.kill();
  const watched = await watcher.done;
  assert.deepEqual([watched.signal, watched.lines], ['SIGKILL', ['watching']], watched.stderr);

  const found = [];
  for (const name of names) {
    const collection = (await stowdb.open(name, options)).on('warning', () => {});
    // Waits for a commit that a killed teller may have left on its way.
    await collection.transaction(() => {});
    found.push({ balance: collection.get('account').balance, ids: collection.distinct('id').sort() });
    await collection.close();
  }
  const saved = new Set(found[0].ids);
  assert.equal(found[0].balance + found[1].balance, 0);
  assert.deepEqual(found[0].ids, found[1].ids);
  assert.deepEqual(
    acknowledged.filter((id) => !saved.has(id)),
    [],
  );
  return saved.size - 1;
}
