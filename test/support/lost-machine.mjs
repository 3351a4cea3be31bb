import assert from 'node:assert/strict';
import { child } from './processes.mjs';

const TOTAL = 1000;

/** Moves money between two collections for ever. Says the time of each backup that it comes to know of. */
async function teller({ stowdb, say, options, TOTAL }) {
  const db = await stowdb.database(options);
  const seed = (balance) => ({ migrations: [(tx) => tx.add({ id: 'account', balance, moves: 0 })] });
  const both = [await db.open('checking', seed(TOTAL)), await db.open('savings', seed(0))];
  db.on('warning', () => {}).scheduleS3();
  for (let known; ; ) {
    await stowdb.transaction(both, (...txs) =>
      txs.map((tx, i) => tx.updateOne({ id: 'account' }, { $inc: { balance: i ? 7 : -7, moves: 1 } })),
    );
    const { lastBackup } = await both[0].status();
    if (lastBackup && +lastBackup.time !== known) say(`${+lastBackup.time}`);
    known = lastBackup && +lastBackup.time;
  }
}

/** Starts as the teller does, and says what it finds. A migration would give it away if it had started empty. */
async function heir({ stowdb, say, options }) {
  // The kill may have cut a set short.
  const db = (await stowdb.database(options)).on(
    'warning',
    ({ message }) => /unfinished/.test(message) || console.error(message),
  );
  const migrations = [(tx) => tx.add({ id: 'seeded again' })];
  const both = [await db.open('checking', { migrations }), await db.open('savings', { migrations })];
  say(both.flatMap((each) => each.all()));
  await db.close();
}

function movesIn([checking, savings, ...more]) {
  assert.deepEqual([checking.balance + savings.balance, checking.moves, more], [TOTAL, savings.moves, []]);
  return checking.moves;
}

/**
 * Kills `tellers` once there are so many `backups`, and loses their place. Three processes then start in a new one, and
 * each of those moments is restored. Gives how many transfers came back.
 */
export async function loseMachine(stowdb, { remote, newPlace, lose, tellers, backups }) {
  const options = { ...remote, backupEvery: 40, restoreIfEmpty: true, ...(await newPlace()) };
  const writers = Array.from({ length: tellers }, () => child(teller, { options, TOTAL }));
  await writers[0].until((lines) => lines.length >= backups);
  for (const writer of writers) writer.kill();
  const [{ lines }] = await Promise.all(writers.map(({ done }) => done));
  await lose(options);

  const next = { ...options, ...(await newPlace()) };
  const heirs = await Promise.all([0, 1, 2].map(() => child(heir, { options: next }).done));
  for (const { code, stderr } of heirs) assert.deepEqual([code, stderr], [0, '']);
  const [moves, ...others] = heirs.map(({ stdout }) => movesIn(JSON.parse(stdout)));
  assert.deepEqual(others, [moves, moves]);

  const db = await stowdb.database({ ...next, restoreIfEmpty: false });
  try {
    const both = [await db.open('checking'), await db.open('savings')];
    let before = -1;
    for (const at of lines.map(Number)) {
      assert.equal(+(await db.restore({ at })).time, at);
      const then = movesIn(both.flatMap((each) => each.all()));
      assert.ok(then >= before && then <= moves, `${then} transfers at ${at}, after ${before} and before ${moves}`);
      before = then;
    }
    return moves;
  } finally {
    await db.close();
  }
}
