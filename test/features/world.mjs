import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual as same } from 'node:util';
import { ACTIONS } from './features.mjs';
import { each, levelOf, migrate, migrating, NAMES, refuse, viewOf } from './model.mjs';

/** A dead holder must cost no wait, so whoever would wait for it times out long before it counts as stale. */
const LOCK = { lockTimeout: 15_000, lockStale: 600_000 };
/** What a call may fail with when a fault strikes it, or the host beside it. */
const EXCUSED = ['IO', 'LOCK_LOST', 'BACKUP'];

const distinct = (states) => [...new Map(states.map((state) => [JSON.stringify(state), state])).values()];
const show = (value) => JSON.stringify(value, (key, part) => (key === 'padding' ? part.length : part));

/** The states that a call can have left the model in, given how it ended. */
function explain(before, { action, at, args, result, error, died, excused }) {
  const after = structuredClone(before);
  let [must, may] = [undefined, []];
  try {
    may = action.model(after, at, args, result) ?? [];
  } catch (thrown) {
    must = thrown.codes ?? assert.ifError(thrown);
  }
  if (!error && !died) return must ? [] : [after];
  if (died || (excused && EXCUSED.includes(error.code))) {
    if (must || error?.outcome === 'unsaved') return [before];
    return [...(error?.outcome === 'saved' ? [] : [before]), after, ...(action.halfway?.(before, after, args) ?? [])];
  }
  return error.outcome !== 'unknown' && (must ?? may).includes(error.code) ? [before] : [];
}

const START = {
  model(model, at, { program }) {
    model.hosts[at] = { program, pending: {} };
    for (const name of NAMES) {
      if (levelOf(model.saved[name]) > program.level) refuse('NEWER_FORMAT');
      migrate(model, name, program.level);
    }
  },
};

/**
 * Some hosts on one folder, database or memory, beside the model. A fault can leave the outcome of a call open, so
 * `states` has every model that fits all that has been seen. The run has failed when none is left.
 */
export class World {
  /** Set by a step after which the model cannot go on. */
  over = false;
  /** Set once a fault has cut a call short. */
  interrupted = false;

  constructor({ backEnd, processes, place, prefix, root, scratch }) {
    Object.assign(this, { backEnd, processes, prefix, root, scratch, place: { ...place, ...LOCK } });
    this.hosts = backEnd === 'memory' ? [0, 1] : [0, 1, 2];
    const saved = Object.fromEntries(NAMES.map((name) => [name, { docs: {}, unique: false }]));
    this.states = [{ now: Date.now(), newest: 0, saved, hosts: this.hosts.map(() => ({ pending: {} })), backups: [] }];
  }

  /** One of the states, for what they all agree on. */
  get model() {
    return this.states[0];
  }

  get running() {
    return this.hosts.filter((at) => this.model.hosts[at].program);
  }

  change(edit) {
    for (const state of this.states) edit(state);
  }

  keep(states, problem) {
    if (states.length === 0)
      assert.fail(`${problem()}\nThe model had: ${this.states.slice(0, 3).map(show).join('\nor: ')}`);
    this.states = distinct(states);
  }

  processOf(at) {
    return this.processes.get(this.backEnd === 'memory' ? 0 : at);
  }

  send(at, call, args, fault) {
    return this.processOf(at).send({ at, call, args, now: this.model.now, fault });
  }

  /** A call that the model has no part in, and that has to succeed. */
  async ask(at, call, args) {
    const answer = await this.send(at, call, args);
    assert.ok(!answer.error && !answer.died, `${call} failed on host ${at}: ${answer.error?.stack ?? answer.stderr}`);
    return answer.result;
  }

  async stop(at, how = 'close') {
    if (how === 'kill') await this.processes.kill(at);
    else await this.ask(at, 'stop');
    this.change((model) => {
      model.hosts[at] = { pending: {} };
    });
  }

  /** Starts a program on a host, in place of any that runs there. Returns whether it could open the collections. */
  async start(at, chosen, fault) {
    // A thread has one handle of each kind on a collection in memory.
    const mode = { files: chosen.mode, memory: ['sync', 'async'][at], postgres: 'async' }[this.backEnd];
    const program = { ...chosen, mode };
    this.change((model) => {
      model.newest = Math.max(model.newest, program.level ?? 0);
    });
    const args = { program, place: this.place, prefix: this.prefix };
    const answer = await this.send(at, 'start', args, fault);
    this.account([{ action: START, at, args, ...answer, excused: answer.struck }]);
    // One that a fault has struck may still have a claim on the lock.
    if (answer.died || answer.struck) await this.stop(at, 'kill');
    else if (answer.error) await this.stop(at);
    return this.running.includes(at);
  }

  async ensureRunning({ at, program }) {
    if (this.running.includes(at) || (await this.start(at, program))) return;
    assert.ok(await this.start(at, { ...program, level: this.model.newest }), 'The newest program does not start.');
  }

  /** Makes a step's call. While a fault keeps its host paused, another makes the call that is `meanwhile`. */
  async call(step) {
    const { fault } = step;
    const other = fault?.meanwhile && { ...fault.meanwhile, at: (step.at + 1) % this.hosts.length };
    for (const each of [step, other ?? []].flat()) await this.ensureRunning(each);
    const first = this.prepare(step);
    if (!first) return;
    const calls = [first];
    let answer = await this.send(step.at, step.action, first.args, fault && { ...fault, meanwhile: undefined });
    if (answer.paused) {
      const second = this.prepare(other);
      await this.ask(other.at, 'configure', { lockStale: 100 });
      const during = this.send(other.at, other.action, second.args);
      await Promise.race([during, sleep(1000)]);
      answer = await this.processOf(step.at).resume();
      calls.push({ ...second, ...(await during), excused: true });
      await this.ask(other.at, 'configure', LOCK);
    }
    assert.ok(!answer.died || ['kill', 'exit'].includes(fault?.kind), `Host ${step.at} died: ${answer.stderr}`);
    this.account([Object.assign(first, answer, { excused: answer.struck }), ...calls.slice(1)]);
    if (answer.died) await this.stop(step.at, 'kill');
    for (const { at, error, excused, died } of calls) if (excused && !died) await this.recover(at, error);
    return answer;
  }

  prepare({ action: name, at, args: chosen }) {
    const action = ACTIONS[name];
    const args = action.prepare ? action.prepare(chosen, this.model, at) : chosen;
    return args && { action, at, args };
  }

  /** Keeps the states that some order of the calls leads to. */
  account(calls) {
    this.interrupted ||= calls.some(({ died, excused }) => died || excused);
    const orders = calls.length > 1 ? [calls, calls.toReversed()] : [calls];
    const follow = (states, call) => states.flatMap(migrating).flatMap((state) => explain(state, call));
    const told = ({ at, args, error }) =>
      `Host ${at} with ${show(args)}: ${error?.stack ?? 'no error'} ${error?.outcome ?? ''}`;
    this.keep(
      orders.flatMap((order) => order.reduce(follow, this.states)),
      () => `The model does not allow this:\n${calls.map(told).join('\n')}`,
    );
  }

  /** What a program does after a failing call: it goes on, and drops pending changes that it cannot be sure of. */
  async recover(at, error) {
    await this.ask(at, 'takeTurn');
    if (!error || error.outcome === 'unsaved') return;
    await this.ask(at, 'reload');
    this.change((model) => {
      model.hosts[at].pending = {};
    });
  }

  async observe() {
    return (await this.ask('observer', 'observe', { place: this.place, prefix: this.prefix })).saved;
  }

  /** A new process has to find one of the states. */
  async checkStored() {
    if (this.backEnd === 'memory') return;
    const found = await this.observe();
    const fits = ({ saved }) =>
      NAMES.every((name) => Object.entries(found[name]).every(([key, part]) => same(saved[name][key], part)));
    this.keep(this.states.flatMap(migrating).filter(fits), () => `A new process finds: ${show(found)}`);
  }

  /** Lets every program catch up with its migrations. Each then has to read what the model says, and to have heard of it. */
  async checkHosts() {
    for (const at of this.running) {
      const { level } = this.model.hosts[at].program;
      if (!this.states.some(({ saved }) => NAMES.some((name) => levelOf(saved[name]) < level))) continue;
      await this.ask(at, 'takeTurn');
      for (const name of NAMES) this.change((model) => migrate(model, name, level));
    }
    for (const at of this.running) {
      const { seen } = await this.ask(at, 'look');
      const fits = (model) => (name) =>
        same(seen[name].docs, viewOf(model, at, name)) &&
        !each('expect', seen[name], model.saved[name], model.now).includes(false);
      this.keep(
        this.states.flatMap(migrating).filter((model) => NAMES.every(fits(model))),
        () => `Host ${at} sees: ${show(seen)}`,
      );
    }
  }
}
