import { StowError, show, unsaved } from '../../errors';
import { isThenable } from '../../steps';
import type { Storage } from '../../storage/storage';
import { unexpired } from '../../table/expiry';
import { type Call, documentMethods } from '../calls/methods';
import type { Mistakes } from '../calls/mistakes';
import type { Reader } from '../reader';
import type { Runner } from '../runners/runner';
import type { HandleState } from '../state';
import type { Mode, UntypedTransaction } from '../types/collection';
import type { Committer } from '../write/committer';
import { ambientScope, refuseLateWrite, runInScope } from './context';
import type { Scope } from './scope';

/** What happens inside a transaction's function: its `tx` objects, its writes, and the transactions nested in it. */

export type Body<R = unknown> = (...txs: UntypedTransaction[]) => R;

/** One collection, as a transaction needs it. */
export interface Participant {
  readonly state: HandleState;
  readonly storage: Storage;
  readonly runner: Runner<Mode>;
  readonly reader: Reader;
  readonly committer: Committer;
  readonly mistakes: Mistakes;
}

export function checkBody(body: unknown, { runner }: Participant): void {
  if (typeof body !== 'function')
    throw new StowError('INVALID_OPTION', `transaction needs a function, not ${show(body)}.`);
  runner.checkFunction(body);
}

/** Calls `body` with a `tx` for each collection, so that whatever it does with them happens inside `scope`. */
export function callInScope<R>(scope: Scope, body: Body<R>, listed: readonly Participant[]): R {
  const result = runInScope(scope, () => body(...listed.map((each) => txFor(each, scope))));
  listed[0]?.runner.checkResult(result);
  return result;
}

/** A nested call joins the outer transaction. If it throws, its own writes are taken back. */
export function nest<R>(parent: Scope, body: Body<R>, listed: readonly Participant[]): R {
  const ambient = ambientScope();
  refuseLateWrite(ambient, listed[0] as Participant, parent.transaction);
  const scope = { transaction: parent.transaction, parent, outer: ambient ?? parent };
  const undo = (error: unknown): never => {
    scope.transaction.undo(scope, error);
    throw error;
  };
  try {
    const result = callInScope(scope, body, listed);
    return isThenable(result) ? (result.then(undefined, undo) as R) : result;
  } catch (error) {
    return undo(error);
  }
}

/** A write inside a transaction needs no waiting, because it is not saved yet. */
export function writeIn<Done, R>(scope: Scope, collection: Participant, call: Call<Done, R>): R {
  refuseLateWrite(ambientScope(), collection, scope.transaction);
  refuseLateWrite(scope, collection, scope.transaction);
  return call.finish(collection.committer.stage(call.write, scope), collection.reader.table);
}

function txFor(collection: Participant, own: Scope): UntypedTransaction {
  const { runner, reader, mistakes, state } = collection;
  const current = (): Scope => {
    if (own.transaction.done) throw new StowError('CLOSED', 'This transaction has ended. Use the collection itself.');
    const ambient = runner.scope();
    return ambient?.transaction === own.transaction ? ambient : own;
  };
  const methods = documentMethods<'sync'>({
    view: () => unexpired(reader.view(current())),
    write(prepare) {
      try {
        const call = prepare();
        return writeIn(current(), collection, call);
      } catch (error) {
        throw unsaved(error);
      }
    },
    mistakes,
    state,
  });
  const transaction = <R>(body: (tx: UntypedTransaction) => R): R => {
    checkBody(body, collection);
    return nest(current(), body as Body<R>, [collection]);
  };
  return mistakes.watch(Object.assign(methods, { transaction }));
}
