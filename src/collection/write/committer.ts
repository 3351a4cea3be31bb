import { attempt, type Outcome, StowError } from '../../errors';
import { type Steps, yieldToLoop } from '../../steps';
import type { Replica } from '../../storage/replica';
import type { Storage } from '../../storage/storage';
import { Draft } from '../../table/draft';
import { expiryOf } from '../../table/index-spec';
import { type Change, type IndexSpec, isEmptyChange, type View } from '../../table/view';
import { type Decision, decide, type Write } from '../../table/writes';
import type { Mistakes } from '../calls/mistakes';
import type { Settings } from '../calls/options';
import type { DeclaredIndexes } from '../setup/declared-indexes';
import type { Migrator } from '../setup/migrations';
import type { Pending } from './pending';

interface Parts {
  readonly replica: Replica;
  readonly storage: Pick<Storage, 'commit'>;
  readonly pending: Pending;
  readonly indexes: DeclaredIndexes;
  readonly migrator: Migrator;
  readonly mistakes: Mistakes;
  /** Called after each attempt to store something, whether or not it succeeded. */
  stored(): void;
}

/** Decides writes and stores them, with what has to come first: migrations, unsaved indexes and pending changes. */
export class Saver {
  /** While a write is being decided, the state must hold still under it. */
  deciding = false;
  /** While a commit is not yet durable, its events are held back. */
  saving = false;

  constructor(private readonly parts: Parts) {}

  checkNotDeciding(): void {
    if (!this.deciding) return;
    throw new StowError('INVALID_QUERY', 'A predicate or schema can only read the collection. Use a transaction.');
  }

  decide<R>(view: View, write: Write<R>, settings: Settings): Decision<R> {
    const { migrator, mistakes } = this.parts;
    migrator.checkLevel();
    this.deciding = true;
    try {
      const decision = decide(view, migrator.running ? { pkEntropy: settings.pkEntropy } : settings, write);
      for (const field of decision.overwritten ?? []) mistakes.overwritten(field, view.shape.fields);
      if (expiryOf(view.indexes)) mistakes.expiring(decision.change.put ?? [], view.indexes);
      return decision;
    } finally {
      this.deciding = false;
    }
  }

  /** Saves writes as one commit, in order. Each succeeds or fails by itself, unless the commit fails. */
  *save(writes: readonly Write<unknown>[], settings: Settings, deadline: number): Steps<Outcome[]> {
    const { storage, pending, migrator } = this.parts;
    let outcomes: Outcome[] | undefined;
    const plan = (): Change[] => {
      outcomes = undefined;
      if (migrator.behind) return [];
      const changes: Change[] = [];
      const draft = writes.length > 1 ? new Draft(pending.view) : undefined;
      outcomes = writes.map((write) =>
        attempt(() => {
          const { change, result } = this.decide(draft ?? pending.view(), write, settings);
          if (!isEmptyChange(change)) changes.push(change);
          draft?.apply(change);
          return result;
        }),
      );
      return pending.before(changes);
    };
    while (!outcomes) {
      if (migrator.behind) yield* migrator.run();
      yield* this.store(storage.commit(plan, deadline, settings.durability));
    }
    return outcomes;
  }

  /** Runs steps that change what is stored. */
  *store(steps: Steps): Steps {
    const { replica, indexes, stored } = this.parts;
    this.saving = true;
    try {
      if (replica.unsavedIndexes) yield* indexes.store(replica.unsavedIndexes);
      if (replica.table.gradual) yield* this.buildIndexes(...replica.table.indexes.filter(({ unique }) => unique));
      yield* steps;
    } finally {
      this.saving = false;
      stored();
    }
  }

  /** Builds indexes that cannot be done without, and lets the event loop turn meanwhile if it has to. */
  *buildIndexes(...specs: (IndexSpec | undefined)[]): Steps {
    const { replica } = this.parts;
    while (replica.table.gradual && specs.some((spec) => spec && !replica.table.index(spec, false)))
      yield* yieldToLoop();
  }
}
