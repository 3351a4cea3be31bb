import assert from 'node:assert/strict';
import { INTRUDERS, pauseEverywhere } from './pauses.mjs';
import { build } from './process.mjs';
import { pauseInReplacement, REPLACEMENTS } from './replacements.mjs';
import { crashEverywhere } from './trials.mjs';
import { DIR, WORKLOADS } from './workloads.mjs';

/** Each flush and fence of the protocol: the patch that takes it out of the build, and the run that must then fail. */

const crash = (workload, share) => async (code) => {
  for (let seed = 1; seed < 30; seed++) await crashEverywhere(code, workload, { seed, share });
};
const pause = (intruder, stride) => (code) => pauseEverywhere(code, INTRUDERS[intruder], { seed: 1, stride });

const across = WORKLOADS['a transaction across collections'];
const ACROSS = {
  ...across,
  prepare: (host) => host.stowdb('orders', { dir: DIR }).commit(across.prepare(host)),
  collections: ['users', 'orders'],
  steps: across.steps.slice(0, 1),
};
const NO_CLEAN_UP = [/\*removeTemporaryFiles\(\) \{/, '$& return;'];

/** Those that show only in a crash during recovery are `slow`, and left to the soak. */
export const MUTATIONS = {
  'the flush of a commit': {
    patch: [/journal && durability === "full"/, 'false'],
    run: crash(WORKLOADS['the first write'], 0),
  },
  'the flush of the folder': {
    patch: [/function\* flushDir\(.*\{/, '$& return;'],
    run: crash(WORKLOADS['commits and checkpoints'], 0),
  },
  'the flush of a new file': {
    patch: [/yield\* file\.flush\(true\);\s*return checksum;/, 'return checksum;'],
    run: crash(WORKLOADS.transactions, 0),
  },
  'the flush of a slice of a large file': {
    patch: [/if \(file\) yield\* file\.flush\(this\.done\);/, ''],
    run: crash(WORKLOADS['a large file, written beside commits'], 0),
  },
  'the flushes of a journal before the next begins': {
    patch: [
      /yield\* this\.writer\.flush\(journal\);(?=\s*yield\* this\.resolver)|if \(previous\?\.ahead\) yield\* this\.flush\(previous\);/g,
      '',
    ],
    run: crash(WORKLOADS["a large file, async and with durability: 'process'"], 0),
  },
  'the flush of a prepare': { patch: [/yield\* writer\.flush\(prepared\);/, ''], run: crash(ACROSS, 0) },
  'the flush of a decision': { patch: [/yield\* flushCommits\(decider, decided\);/, ''], run: crash(ACROSS, 0) },
  "the flush of a dead process's decision": {
    patch: [/yield\* this\.makeDurable\(decider, .*;/, ''],
    run: crash(ACROSS, 1),
    slow: true,
  },
  'the flush of an outcome before its decision is deleted': {
    patch: [/yield\* this\.makeDurable\(peer, .*;/, ''],
    run: crash(ACROSS, 1),
    slow: true,
  },
  "the fence on a displaced holder's rename": { patch: NO_CLEAN_UP, run: pause('writes and checkpoints', 2) },
  "the fence on a large file's rename": { patch: NO_CLEAN_UP, run: pause('overtakes a large checkpoint', 5) },
  "the fence on a displaced holder's deletions": {
    patch: NO_CLEAN_UP,
    run: (code) => pauseInReplacement(code, REPLACEMENTS.drop, { seed: 3, stride: 1 }),
  },
  "the fence on a displaced holder's commit": {
    patch: [
      /const journal = this\.intact \?/,
      'const journal = (kind === "commit" ? this.source.follow() : this.intact) ?',
    ],
    run: pause('writes', 1),
  },
  'the fence on the decider of an abandoned transaction': {
    patch: [/while \(decider\.verdict\(\) === "undecided"/, 'while (false'],
    run: pause('reads and writes one collection of a transaction', 5),
  },
  'the outcome that is recorded before its decision is deleted': {
    patch: [/\*settleDecisions\(journal\) \{/, '$& return;'],
    run: pause('reads and writes the other, through several journals', 5),
  },
};

export function assertFindsLoss({ patch, run }) {
  return assert.rejects(run(build([patch])), /found .*, allowed/);
}
