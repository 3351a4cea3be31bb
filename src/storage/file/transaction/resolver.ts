import { removeEmptyDir } from '../../../os/files';
import type { Steps } from '../../../steps';
import type { Host } from '../../storage';
import type { Journal } from '../journal/journal';
import { JournalWriter } from '../journal/writer';
import type { Names } from '../names';
import { Decider, Peer } from './peer';

/** Loads another collection and checkpoints it, which is the only way to make it durable after a failed flush. */
export type Recover = (file: string) => Steps;

/**
 * Finishes transactions across collections that their own process did not. It needs no lock: an outcome is a fact once
 * the decider's claim has ended, and each record here is a conditional append.
 */
export class Resolver {
  constructor(
    private readonly host: Host,
    private readonly names: Names,
    private readonly writer: JournalWriter,
    private readonly recover: Recover,
  ) {}

  /** Records the outcome of the transaction that is prepared in this collection. If it is undecided, it is aborted. */
  *resolve(journal: Journal): Steps {
    const { prepared } = journal;
    if (!prepared) return;
    const decider = new Decider(this.names, prepared.transaction);
    try {
      while (decider.verdict() === 'undecided' && decider.journal?.linked) {
        // The fence: with its claim ended, the transaction's commit can only lose.
        yield* this.endClaim(decider.names, decider.journal, 'release', {});
      }
      const commit = decider.verdict() === 'committed';
      // Power loss must not be able to change the verdict after it has been acted on.
      yield* this.makeDurable(decider, decider.journal?.seq ?? 0);
      if (journal.prepared === prepared) yield* this.endClaim(this.names, journal, 'resolve', { commit });
    } finally {
      decider.close();
    }
  }

  /**
   * Sees to it that no other collection needs this journal to learn an outcome. It has to be durable itself by now.
   * Only the last transaction with each can be open, since a collection is prepared for one at a time.
   */
  *settleDecisions(journal: Journal): Steps {
    for (const [path, position] of journal.decided) {
      const peer = new Peer(this.names, path, position);
      try {
        const other = peer.journal;
        const prepared = other?.prepared;
        const record = (): unknown => other?.offer(this.writer.id, 'resolve', '{"commit":true}');
        while (prepared && other.prepared === prepared && other.linked) {
          if (!peer.next()) yield* this.writer.alone(record, peer.names);
        }
        yield* this.makeDurable(peer, other?.seq ?? 0);
      } finally {
        peer.close();
      }
    }
  }

  /** Ends the claim of a holder that has died or stalled, unless its journal has moved on. */
  private endClaim(names: Names, journal: Journal, kind: 'release' | 'resolve', body: object): Steps {
    const { seq } = journal;
    return this.writer.alone(() => {
      if (journal.seq !== seq || journal.peek()) return;
      removeEmptyDir(names.lock);
      journal.offer(this.writer.id, kind, JSON.stringify(body));
    }, names);
  }

  private *makeDurable(peer: Peer, seq: number): Steps {
    if (!peer.journal || peer.knownDurable(seq)) return;
    const writer = new JournalWriter(this.host, peer.names, peer, this.writer.atomic);
    if (writer.mustRotate) yield* this.recover(peer.names.file);
    else yield* writer.flush(peer.journal);
  }
}
