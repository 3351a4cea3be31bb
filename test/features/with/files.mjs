import assert from 'node:assert/strict';
import fs from 'node:fs';
import path from 'node:path';
import { isDeepStrictEqual as same } from 'node:util';
import { docsOf, levelOf, NAMES, unsettle } from '../model.mjs';
import { command } from './copies.mjs';
import { PLAIN } from './programs.mjs';

/** What people and disks do to the files, and the repairs that follow. */

const choose = (random) => ({ name: random.pick(NAMES), where: random.next(), how: random.below(4) });
const fileOf = ({ place, prefix }, name) => path.join(place.dir, `${prefix}${name}.json`);
const journalsOf = (world, name) =>
  fs
    .readdirSync(world.place.dir)
    .filter((file) => file.startsWith(`${world.prefix}${name}.json.journal.`))
    .sort((a, b) => a.localeCompare(b, 'en', { numeric: true }))
    .map((file) => path.join(world.place.dir, file));

/** Whatever was lost, the newest program has to refuse the collection, or leave each document migrated at most once. */
async function checkMigratesOnce(world, name) {
  world.over = true;
  const { error } = await world.send(0, 'start', {
    program: { ...PLAIN, level: 2 },
    place: world.place,
    prefix: world.prefix,
  });
  await world.ask(0, 'stop');
  if (error) assert.match(error.stack, /--migrations/);
  for (const { marks = [] } of Object.values((await world.observe())[name].docs))
    assert.equal(new Set(marks).size, marks.length, `A document was migrated twice: ${marks}`);
}

/** Repairs a collection. The model goes on unless the report owns up to a loss, where it `mayLose` anything. */
async function repair(world, name, mayLose) {
  const { lost, notes } = await world.ask('observer', 'repair', { name: world.prefix + name, place: world.place });
  const admitted =
    lost.length > 0 || notes.some((note) => /unfinished write|may be out of date|No journal had/.test(note));
  world.change((model) => {
    unsettle(model, name);
    model.saved[name].replaced = true;
  });
  if (!admitted || !mayLose) return;
  for (const at of world.running) await world.stop(at, 'kill');
  await checkMigratesOnce(world, name);
}

const onFiles = (weight, drive) => ({ weight, only: ['files'], choose, drive });

export const actions = {
  repair: { weight: 0, real: ({ tools }, { name, place }) => tools.repair(name, place) },

  /** An edit gives way to a write of the same document that only the journal has, or has for all it knows. */
  editByHand: onFiles(3, (world, { args: { name, where } }) => {
    const docs = JSON.parse(fs.readFileSync(fileOf(world, name), 'utf8'));
    const doc = docs[Math.floor(where * docs.length)];
    if (!doc) return;
    const was = docsOf([doc])[doc.id];
    doc.n = -where;
    world.edited = true;
    fs.writeFileSync(fileOf(world, name), JSON.stringify(docs, undefined, 1));
    world.change((model) => {
      model.saved[name].replaced = true;
      unsettle(model, name);
    });
    // After a checkpoint that was cut short, the journal cannot tell which of two files was edited.
    const unedited = world.interrupted ? structuredClone(world.states) : [];
    world.change(({ saved }) => {
      if (same(saved[name].docs[doc.id], was)) saved[name].docs[doc.id].n = -where;
    });
    world.states.push(...unedited);
  }),

  /** The `.bak` and the journals rebuild the file, unless it has ever taken in more than the journals have. */
  damageFile: onFiles(2, async (world, { args: { name, where, how } }) => {
    // An edit by hand that nothing has taken in yet is nowhere else.
    if (world.edited) await command(world, 'commit', world.prefix + name);
    const file = fileOf(world, name);
    const bytes = fs.readFileSync(file);
    const at = Math.floor(where * (bytes.length - 2));
    if (how === 0) fs.rmSync(file);
    else fs.writeFileSync(file, how === 1 ? '' : how === 2 ? bytes.subarray(0, at) : bytes.fill(0, at, at + 2));
    await repair(
      world,
      name,
      world.states.some(({ saved }) => saved[name].replaced),
    );
  }),

  damageJournal: onFiles(1, async (world, { args: { name, where, how } }) => {
    if (how === 0) await command(world, 'commit', world.prefix + name);
    for (const at of world.running) await world.stop(at, 'kill');
    const file = journalsOf(world, name).at(-1);
    const bytes = fs.readFileSync(file);
    const starts = [...bytes.toString('latin1').matchAll(/\n#/g)].map(({ index }) => index);
    // The last records are the ones that opening depends on.
    bytes[starts.at(-1 - Math.floor(where ** 2 * starts.length)) + 12] ^= 1;
    fs.writeFileSync(file, bytes);
    await repair(world, name, true);
  }),

  /** As `git clean` does. The count of migrations goes with them, and no host may take it for zero. */
  removeJournals: onFiles(1, async (world, { at, program, args: { name, how } }) => {
    await world.ensureRunning({ at, program });
    await world.checkHosts();
    await command(world, 'commit', world.prefix + name);
    await world.checkHosts();
    for (const file of journalsOf(world, name)) fs.rmSync(file);
    const write = { name, kind: 'set', id: 'anchor', values: { n: 1 }, how: 'tx' };
    const calls = [
      ['write', write],
      ['transaction', { names: [name], writes: [write] }],
      ['commit', { name }],
      ['idle', {}],
    ];
    // Each may well be refused. A program then tries again.
    for (const each of [...world.running, ...world.running]) await world.send(each, ...calls[how]);
    const level = levelOf(world.model.saved[name]);
    assert.ok(levelOf((await world.observe())[name]) <= level, 'A host migrated the documents again.');
    for (const each of world.running) await world.stop(each);
    await checkMigratesOnce(world, name);
  }),
};
