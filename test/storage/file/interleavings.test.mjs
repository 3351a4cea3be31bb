import { describe, expect, test } from 'vitest';
import { build, Process } from '../../sim/process.mjs';
import { inspect, stage } from '../../sim/trials.mjs';
import { DIR, FILE, stateOf } from '../../sim/workloads.mjs';
import { failure } from '../../support/index.mjs';
import { seeded } from '../../support/random.mjs';

// Particular orders of events, on the simulated disk.
const code = build();
const BIG = 'x'.repeat(3000);

function scene(built = code) {
  const { world, disk, inspector } = stage(built, {});
  const actor = (options) => {
    const host = new Process(built, world, disk);
    return Object.assign(host, { users: () => host.stowdb('users', { dir: DIR, ...options }) });
  };
  return { world, disk, actor, found: (on = disk.copy()) => inspect(inspector, on) };
}

/** Runs `play` once for each operation of its first process, with `pause` set to stop that process there. */
async function atEveryOperation(play) {
  for (let n = 1, reached = true; reached; n++) {
    const set = scene();
    reached = false;
    const pause = (host, meanwhile) => {
      let count = 0;
      host.before = () => {
        if (++count !== n) return;
        reached = true;
        set.world.time += 60_000;
        meanwhile();
      };
    };
    await play({ ...set, pause, where: `operation ${n}` });
    if (!reached) expect(n).toBeGreaterThan(20);
  }
}

function failNext(host, matches, fault = 'EIO') {
  host.before = (name, _, args) => {
    if (!matches(name, args)) return undefined;
    host.before = () => undefined;
    return fault;
  };
}

describe('a paused process deletes nothing of a collection that was dropped and begun again', () => {
  test('when it was retiring journals', () =>
    atEveryOperation(async ({ actor, pause, found, where }) => {
      const [first, second] = [actor(), actor()];
      for (const name of ['a', 'b', 'c']) first.users().add({ name, n: 1, BIG });
      let expected = ['a:1', 'b:1', 'c:1'];
      pause(first, () => {
        second.users().drop();
        second.users().add({ name: 'new', n: 1 });
        expected = ['new:1'];
      });
      first.users().commit();
      expect(await found(), where).toEqual(expected);
    }));

  test('when it was the one dropping it', () =>
    atEveryOperation(async ({ actor, pause, found, where }) => {
      const [first, second] = [actor(), actor()];
      const users = first.users();
      users.add({ name: 'old', n: 1 });
      let expected = [];
      pause(first, () => {
        const dropped = second.users().transaction((tx) => tx.add({ name: 'new', n: 1 }) && tx.size === 1);
        if (dropped) expected = ['new:1'];
        second.users().commit();
      });
      const error = await failure(() => users.drop());
      if (error) expect(error.message, where).toMatch('may or may not');
      if (!error || expected.length > 0) expect(await found(), where).toEqual(expected);
    }));
});

describe('after a failed flush', () => {
  test.each(['the same handle', 'another process'])(
    'a retry by %s that finds its write there still makes it durable',
    async (who) => {
      const { actor, disk, found } = scene();
      const host = actor();
      host.users().add({ name: 'a', n: 1 });
      failNext(host, (name) => name === 'fdatasync');
      expect((await failure(() => host.users().update({ name: 'a' }, { n: 2 }))).message).toMatch('may or may not');
      expect((who === 'another process' ? actor() : host).users().update({ name: 'a' }, { n: 2 })).toBe(0);
      expect(await found(disk.afterPowerLoss(seeded(1)))).toEqual(['a:2']);
    },
  );

  test('by another process, a transaction that had already looked at the files does not build on that journal', async () => {
    const { actor, disk, found } = scene();
    const [first, second] = [actor(), actor()];
    for (const host of [first, second]) host.users().updateOne({ name: 'a' }, { $inc: { n: 1 } }, { upsert: true });
    let failed;
    first.before = (name) => {
      if (name !== 'write' || failed) return;
      failNext(second, (each) => each === 'fdatasync');
      failed = failure(() => second.users().add({ name: 'doubtful', n: 1 }));
    };
    first.users().transaction((tx) => tx.add({ name: 'saved', n: 1 }));
    expect((await failed).outcome).toBe('unknown');
    expect(await found(disk.afterPowerLoss(seeded(1)))).toContain('saved:1');
  });

  test("of a new journal's header, power loss leaves a collection that opens", async () => {
    const { actor, disk, found } = scene();
    const host = actor();
    host.users().add({ name: 'a', n: 1, BIG });
    failNext(host, (name) => name === 'fdatasync' && disk.find(`${FILE}.journal.2`));
    expect((await failure(() => host.users().commit())).code).toBe('IO');
    for (let seed = 0; seed < 30; seed++) expect(await found(disk.afterPowerLoss(seeded(seed)))).toEqual(['a:1']);
  });

  test('in drop, all handles agree on what is left', async () => {
    const { actor, found } = scene();
    const [first, second] = [actor(), actor()];
    first.users().add({ name: 'old', n: 1 });
    let flushes = 0;
    failNext(first, (name) => name === 'fdatasync' && ++flushes === 2);
    expect((await failure(() => first.users().drop())).message).toMatch('may or may not');
    first.users().add({ name: 'new', n: 1 });
    expect([stateOf(first.users()), stateOf(second.users()), await found()]).toEqual(Array(3).fill(['new:1']));
  });
});

describe('a rename that is refused', () => {
  function refused(fault, times) {
    const set = scene();
    const host = set.actor({ autoWrite: false });
    host.users().commit();
    host.users().add({ name: 'a', n: 1 });
    let left = times;
    host.before = (name, _, [, to]) => (name === 'rename' && to === FILE && left-- > 0 ? fault : undefined);
    return { ...set, users: host.users() };
  }

  test('for a moment, as by a sync client on Windows, is retried', () => {
    const { users, disk } = refused('EPERM', 3);
    users.commit();
    expect(JSON.parse(disk.need(FILE).data)).toHaveLength(1);
  });

  test.each([
    ['EPERM', 'holds the file open'],
    ['EBUSY', 'mount its folder'],
  ])('for good with %s ends in an error that says what to do, and that the commit is saved', async (fault, advice) => {
    const { users, found } = refused(fault, Infinity);
    const { code, message } = await failure(() => users.commit());
    expect([code, message]).toEqual(['IO', expect.stringMatching(new RegExp(`^All writes are saved.*${advice}`))]);
    expect(await found()).toEqual(['a:1']);
  });
});

test('reads see a checkout that they first met half done', () => {
  const { actor, disk, world } = scene();
  const host = actor();
  const users = host.users();
  users.add({ name: 'old', n: 1 });
  users.commit();
  disk.setNames([FILE]);
  let opens = 0;
  host.before = (name, _, [target]) => {
    // The file comes back just after the load that missed it.
    if (opens === 2 && !disk.find(FILE)) disk.plant(FILE, '[{"name":"new","n":1}]');
    if (name === 'open' && target === FILE) opens++;
  };
  world.time += 1000;
  expect(stateOf(users)).toEqual(['old:1']);
  world.time += 1000;
  expect(stateOf(users)).toEqual(['new:1']);
});

test('a handle on a plain file sees commits after the first journal has come and gone', () => {
  const { actor, disk } = scene();
  disk.plant(FILE, '[]\n');
  const [idle, busy] = [actor().users(), actor().users()];
  for (let i = 0; i < 3; i++) {
    busy.add({ id: 1, BIG });
    busy.delete({ id: 1 });
    busy.commit();
  }
  busy.add({ name: 'job', n: 1 });
  expect([disk.find(`${FILE}.journal.1`), stateOf(idle)]).toEqual([undefined, ['job:1']]);
});

test('256 writes in one Promise.all share one flush', async () => {
  const host = scene().actor();
  const users = await host.stowdb.open('users', { dir: DIR });
  await users.add({});
  let flushes = 0;
  host.before = (name) => void (/sync$/.test(name) && flushes++);
  await Promise.all(Array.from({ length: 256 }, () => users.add({})));
  expect([flushes, users.size]).toEqual([1, 257]);
});

test('a write goes into the new collection if a drop ends at any moment before its append', async () => {
  let reached = 0;
  for (let n = 1; n < 20; n++) {
    const { actor, disk, found } = scene();
    const [dropper, writer] = [actor(), actor()];
    writer.users().add({ id: 1, name: 'old', n: 1 });
    const users = writer.users();
    // As just after a checkpoint, when the file has to be read to be trusted.
    disk.touch(disk.need(FILE));
    let count = 0;
    writer.before = () => void (++count === n && dropper.users().drop());
    // The id is free only after the drop.
    const error = await failure(() => users.add({ id: 1, name: 'new', n: 1 }));
    if (error) expect(error.code).toBe('DUPLICATE_KEY');
    else expect([++reached, await found()], `operation ${n}`).toEqual([reached, ['new:1']]);
  }
  expect(reached).toBeGreaterThan(5);
});

test("a displaced holder's clean-up leaves the temporary file of the next holder alone", async () => {
  const { actor, disk, world, found } = scene();
  const [dead, slow, next] = [actor(), actor(), actor()];
  dead.users().add({ name: 'a', n: 1 });
  // A holder dies, so that `slow` has to clean up. It pauses before it lists the folder.
  dead.before = (name) => {
    dead.gone ||= name === 'create';
    return dead.gone && 'EIO';
  };
  await failure(() => dead.users().commit());
  dead.die();
  const temp = `${FILE}.tmp-0123456789`;
  const users = slow.users();
  slow.before = (name) => {
    if (name !== 'readdir') return;
    slow.before = () => undefined;
    world.time += 60_000;
    next.users().add({ name: 'b', n: 1 });
    disk.plant(temp, '');
    sizeWhenDisplaced = disk.need(`${FILE}.journal.1`).data.length;
  };
  let sizeWhenDisplaced;
  const sizes = [];
  const { setNames } = disk;
  disk.setNames = (...pairs) => {
    if (pairs[0][0] === temp && !pairs[0][1]) sizes.push(disk.need(`${FILE}.journal.1`).data.length);
    setNames.apply(disk, pairs);
  };
  users.commit();
  // It may go only once `slow` holds the lock again, which takes a new claim in the journal.
  expect([sizeWhenDisplaced > 0, sizes.filter((size) => size === sizeWhenDisplaced), await found()]).toEqual([
    true,
    [],
    ['a:1', 'b:1'],
  ]);
});

describe('on a disk that ignores case and Unicode forms', () => {
  const [ONE, OTHER] = ['Caf\u00e9', 'cafe\u0301'];

  test('two spellings of a name are one collection', () => {
    const { actor, disk } = scene();
    disk.fold = (name) => name.normalize().toLowerCase();
    const first = actor().stowdb(ONE, { dir: DIR });
    for (let i = 0; i < 3; i++) first.commit(first.add({ BIG }));
    const second = actor().stowdb(OTHER, { dir: DIR.toUpperCase() });
    for (const each of [first, second, first, second])
      each.updateOne({ id: 'n' }, { $inc: { n: 1 } }, { upsert: true });
    expect([first.get('n').n, actor().stowdb(OTHER, { dir: DIR }).get('n').n]).toEqual([4, 4]);
  });

  test('journals that two spellings have split are reported', async () => {
    const { actor, disk } = scene();
    const [first, second] = [ONE, OTHER].map((name) => actor().stowdb(name, { dir: DIR }));
    for (let i = 0; i < 3; i++) first.commit(first.add({ BIG }));
    second.add({ name: 'only in its journal' });
    disk.setNames([second.filepath]);
    disk.fold = (name) => name.normalize().toLowerCase();
    for (const name of [ONE, OTHER]) {
      expect((await failure(() => actor().stowdb(name, { dir: DIR }))).message).toMatch('two spellings');
    }
  });
});

test.each([
  [1, 1],
  [2, 1],
  [2, 2],
])('a transaction that lists %i collections and writes to %i flushes once for each of those', (listed, written) => {
  const host = scene().actor();
  const list = [host.users(), host.stowdb('orders', { dir: DIR })].slice(0, listed);
  host.stowdb.transaction(list, () => {});
  let flushes = 0;
  host.before = (name) => void (/sync$/.test(name) && flushes++);
  host.stowdb.transaction(list, (...txs) => txs.slice(0, written).map((tx) => tx.add({})));
  expect(flushes).toBe(written);
});

test('a transaction does not outlive a commit that it only read, in another collection', async () => {
  const { actor, disk, found } = scene();
  const [hasty, careful] = [actor({ durability: 'process' }), actor()];
  const both = [careful.users(), careful.stowdb('orders', { dir: DIR })];
  careful.stowdb.transaction(both, () => {});
  hasty.users().add({ name: 'a', n: 1 });
  careful.stowdb.transaction(both, (users, orders) => orders.add({ name: 'copy', n: users.size }));
  for (let seed = 0; seed < 10; seed++)
    expect(await found(disk.afterPowerLoss(seeded(seed)))).toEqual(['a:1', 'orders/copy:1']);
});

test('a decision whose flush failed is made durable before the other collection builds on it', async () => {
  const { actor, disk, found } = scene();
  const [first, second] = [actor(), actor()];
  const both = [first.stowdb('orders', { dir: DIR }), first.users()];
  first.stowdb.transaction(both, () => {});
  let flushes = 0;
  failNext(first, (name) => name === 'fdatasync' && ++flushes === 2);
  const addToBoth = () => first.stowdb.transaction(both, (...txs) => txs.map((tx) => tx.add({ name: 'a', n: 1 })));
  expect((await failure(addToBoth)).outcome).toBe('unknown');
  second.stowdb('orders', { dir: DIR }).add({ name: 'b', n: 1 });
  for (let seed = 0; seed < 10; seed++) {
    expect(await found(disk.afterPowerLoss(seeded(seed)))).toEqual(['a:1', 'orders/a:1', 'orders/b:1']);
  }
});

test('power loss in a drop never brings back an older journal by itself', async () => {
  const { actor, disk, found } = scene();
  const host = actor();
  host.users().commit(host.users().add({ name: 'a', n: 1, BIG }));
  const moments = [];
  host.before = (name) => void (name === 'rename' && moments.push(disk.copy()));
  host.users().drop();
  for (const moment of moments) {
    for (let seed = 0; seed < 30; seed++)
      expect([['a:1'], []]).toContainEqual(await found(moment.afterPowerLoss(seeded(seed))));
  }
});

const writes = (name, args, pattern) => name === 'write' && pattern.test(args[1].toString());

/** A process whose transaction stays prepared in orders, because from the record `pattern` on it can write nothing. */
function leftPrepared({ actor }, pattern) {
  const host = actor();
  const both = [host.stowdb('orders', { dir: DIR }), host.users()];
  host.stowdb.transaction(both, () => {});
  host.users().add({ name: 'a', n: 1 });
  let full = false;
  host.before = (name, _, args) => {
    full ||= writes(name, args, pattern);
    return full && name === 'write' ? 'ENOSPC' : undefined;
  };
  try {
    host.stowdb.transaction(both, (...txs) => txs.map((tx) => tx.add({ name: 'tx', n: 1 })));
  } catch {}
  expect(full).toBe(true);
  host.before = () => undefined;
  return host;
}

test('aborting a transaction leaves alone a later claim that its process made for a checkpoint', async () => {
  const set = scene(build([[/const JOURNAL_FLOOR = .*;/, 'const JOURNAL_FLOOR = 512 * 1024;']]));
  const [first, second] = [leftPrepared(set, / commit \{"tx"/), set.actor()];
  first.before = (name, _, args) => {
    if (name !== 'rename' || args[1] !== FILE) return;
    first.before = () => undefined;
    second.stowdb('orders', { dir: DIR }).add({ name: 'b', n: 1 });
    second.users().commit(second.users().add({ name: 'b', n: 1 }));
  };
  first.users().commit();
  expect(await set.found()).toEqual(['a:1', 'b:1', 'orders/b:1']);
});

test('a decision is found though the record that leads to it is damaged', () => {
  const set = scene();
  leftPrepared(set, / resolve /);
  const { from } = JSON.parse(/ prepare (.*)/.exec(set.disk.find(`${DIR}/orders.json.journal.1`).data)[1]).tx;
  set.disk.find(`${FILE}.journal.${from.journal}`).data[from.offset + 30] ^= 1;
  expect(set.actor().stowdb('orders', { dir: DIR }).count({ name: 'tx' })).toBe(1);
});

describe('a file that is written in slices', () => {
  function fill(users, count, length) {
    for (let i = 0; i < count; i++) users.add({ name: `b${i}`, n: 1, big: 'x'.repeat(length) });
    users.commit();
  }

  test('opens after power loss has brought back a journal that was deleted', async () => {
    const { actor, disk, found } = scene();
    const users = actor().users();
    fill(users, 8, 1500);
    for (let n = 2; n < 11; n++) {
      users.update({}, { n });
      if (n % 3 === 1) users.commit();
      for (let seed = 0; seed < 20; seed++)
        expect(await found(disk.afterPowerLoss(seeded(seed)))).toEqual(await found());
    }
  });

  test('is written at once if a flush fails just before its journal is sealed', async () => {
    const { actor, disk, found } = scene();
    const [first, second] = [actor(), actor()];
    fill(first.users(), 8, 2000);
    actor({ durability: 'process' })
      .users()
      .add({ name: 'c', n: 1, big: 'x'.repeat(25_000) });
    let claims = 0;
    let failed;
    first.before = (name, _, args) => {
      if (writes(name, args, / claim /)) claims++;
      if (name !== 'fdatasync' || claims < 2 || failed) return;
      failNext(second, (each) => each === 'fdatasync');
      failed = failure(() => second.users().add({ name: 'doubtful', n: 1 }));
    };
    first.users().add({ name: 'saved', n: 1 });
    expect((await failed).code).toBe('IO');
    expect(await found(disk.afterPowerLoss(seeded(1)))).toContain('saved:1');
  });

  test('keeps its journals bounded while several processes rewrite every document', async () => {
    const { actor, disk } = scene();
    fill(actor().users(), 20, 2000);
    const sizeOf = (name) => (name.includes('journal') ? disk.find(`${DIR}/${name}`).data.length : 0);
    let [n, most] = [1, 0];
    const writer = async () => {
      const users = await actor().stowdb.open('users', { dir: DIR });
      for (let i = 0; i < 20; i++) {
        await users.update({}, { n: ++n });
        most = Math.max(
          most,
          [...disk.find(DIR).entries.keys()].reduce((sum, name) => sum + sizeOf(name), 0),
        );
      }
    };
    await Promise.all([1, 2, 3, 4].map(writer));
    expect(most).toBeLessThan(10 * disk.find(FILE).data.length);
  });

  test('reports its writes as saved if only the tidying up fails', async () => {
    const host = scene().actor({ autoWrite: false });
    const users = host.users();
    users.commit();
    users.add({ name: 'a', n: 1, big: 'x'.repeat(9000) });
    let renamed = false;
    host.before = (name, _, args) => {
      renamed ||= name === 'rename' && args[1] === FILE;
      return renamed && name === 'mkdir' ? 'ENOSPC' : undefined;
    };
    expect(await failure(() => users.commit())).toMatchObject({ code: 'IO', outcome: 'saved' });
  });
});
