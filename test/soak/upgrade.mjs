import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import stowdb from 'stowdb';
import { child, ROOT, run } from '../support/processes.mjs';

/** The release that wrote format version 1. */
const RELEASE = 'd2e7715';

export function buildRelease(home, commit = RELEASE) {
  const release = path.join(home, commit);
  fs.mkdirSync(release);
  execFileSync('tar', ['x', '-C', release], {
    input: execFileSync('git', ['archive', commit], { cwd: ROOT, maxBuffer: 2 ** 28 }),
  });
  fs.symlinkSync(path.join(ROOT, 'node_modules'), path.join(release, 'node_modules'));
  execFileSync('npm', ['run', 'build'], { cwd: release, stdio: 'pipe' });
  return release;
}

/** Writes, or only reads, until it is refused. A reader says so if it ever sees a document of the newer release. */
async function oldProcess({ say, release, dir, role, name }) {
  const old = require(release);
  const users = (await (role === 'async' ? old.open : old)('users', { dir })).on('warning', () => {});
  try {
    for (let n = 0; ; n++) {
      if (role === 'reader') {
        if (n === 0) say('reading');
        if (users.get('new')) say('misread');
        await new Promise((resolve) => setTimeout(resolve, 1));
        continue;
      }
      const doc = { id: `${name}-${n}`, padding: 'x'.repeat(3000) };
      await (n % 3 ? users.add(doc) : users.transaction((tx) => tx.add(doc)));
      say(doc.id);
    }
  } catch (error) {
    say(error.code);
  }
}

/** Upgrades folders under processes of the first release, and goes back through the plain file. */
export async function upgradeBesideRelease() {
  const home = fs.mkdtempSync(path.join(os.tmpdir(), 'stowdb-soak-'));
  const release = buildRelease(home);
  const rounds = 30;
  for (let round = 0; round < rounds; round++) {
    const dir = path.join(home, `data${round}`);
    const olds = ['sync', 'async', 'reader'].map((role) => child(oldProcess, { release, dir, role, name: role }));
    await Promise.all(olds.map((each, i) => each.until((lines) => lines.length > (i < 2 ? round * 5 : 0))));

    // Opening, reading and closing leave the old processes at work.
    stowdb('users', { dir })
      .on('warning', () => {})
      .close();
    const { length } = olds[0].lines;
    await olds[0].until((lines) => lines.length > length + 2);

    const [users, orders] = ['users', 'orders'].map((name) => stowdb(name, { dir }).on('warning', () => {}));
    stowdb.transaction([users, orders], (...txs) => txs.map((tx) => tx.add({ id: 'new' })));
    const said = (await Promise.all(olds.map(({ done }) => done))).map(({ lines }) => lines);
    assert.deepEqual(
      said.map((lines) => lines.pop()),
      Array(3).fill('NEWER_FORMAT'),
    );
    assert.deepEqual(said.pop(), ['reading']);
    const expected = [...said.flat(), 'new'].sort();
    assert.deepEqual(users.distinct('id').sort(), expected);

    for (const each of [users, orders]) each.close();
    for (const name of fs.readdirSync(dir)) if (name.includes('.journal.')) fs.rmSync(path.join(dir, name));
    const back = ({ say, release, dir }) => say(require(release)('users', { dir }).distinct('id').sort());
    assert.deepEqual(JSON.parse((await run(back, { release, dir })).stdout), expected);
  }
  fs.rmSync(home, { recursive: true });
  return rounds;
}
