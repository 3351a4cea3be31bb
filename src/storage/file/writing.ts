import type { Host } from '../storage';
import { Checkpointer } from './checkpoint/checkpointer';
import type { JournalSource } from './journal/follower';
import { JournalWriter } from './journal/writer';
import { Lock } from './lock/lock';
import type { Names } from './names';
import { type Recover, Resolver } from './transaction/resolver';

/** The three that change a collection's files for one handle. They share its id, so they are made together. */
export interface Writing {
  readonly writer: JournalWriter;
  readonly lock: Lock;
  readonly checkpointer: Checkpointer;
}

export function writingTo(host: Host, names: Names, source: JournalSource, recover: Recover): Writing {
  const writer = new JournalWriter(host, names, source);
  const resolver = new Resolver(host, names, writer, recover);
  const lock = new Lock(host, names, source, writer, resolver);
  return { writer, lock, checkpointer: new Checkpointer(names, source, writer, lock, resolver) };
}
