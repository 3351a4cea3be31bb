import { Backups } from '../../backup/backups';
import type { BackupDetails } from '../../backup/settings';
import { BackupState } from '../../backup/state';
import { asWarning, unsaved } from '../../errors';
import { runAsync, runSync, type Steps, wait } from '../../steps';
import { addForeignMethods } from '../calls/foreign';
import { documentMethods, type Target } from '../calls/methods';
import { parseFieldNames } from '../calls/options';
import type { Core } from '../core';
import type { EventName, Listener } from '../events';
import type { Runner } from '../runners/runner';
import type { Body } from '../transaction/inside';
import type { Mode, Result, Status, UntypedHandle, UntypedTransaction } from '../types/collection';
import { Writer } from '../write/writer';
import { CollectionSubject, markOf } from './backup-subject';
import { statusFor, summaryOf } from './status';

const parts = new WeakMap<object, { core: Core; backups: Backups }>();

/** Undefined for anything but a handle. */
export function coreOf(handle: unknown): Core | undefined {
  return parts.get(handle as object)?.core;
}

export function backupsOf(handle: UntypedHandle<'async'>): Backups {
  return parts.get(handle)?.backups as Backups;
}

/**
 * The object that a program holds: plain functions over a core that it cannot reach. So nothing that prints it shows
 * an option, and the methods work when taken off the object.
 */
export function createHandle<M extends Mode>(core: Core<M>): UntypedHandle<M> {
  const { writer, committer, storage, mistakes } = core;
  const runner: Runner<M> = core.runner;
  const subject = new CollectionSubject(core);
  const backups = new Backups(subject);
  const status = statusFor(core);
  const commit = (): Result<M, void> => runner.runSlices('commit', writer.commit());
  /** The last state is taken after the writes that have been called, and before the close. */
  const finishBackups = (): Promise<unknown> | undefined => {
    if (!runner.active) return backups.stop();
    if (runner.mode === 'sync') return void backups.abandon(markOf(core));
    return backups.finish(() => subject.snapshot()).catch((error) => subject.warn(asWarning(error)));
  };
  const end = (method: string, steps: () => Steps, others: () => Promise<unknown> | undefined): Result<M, void> =>
    runner.end(method, steps, runner.joined() ? undefined : others());
  const close = (): Result<M, void> => end('close', () => core.close(), finishBackups);
  function* drop(): Steps {
    committer.checkWritable();
    // A backup under way gets to finish first, where that is possible.
    yield* wait<unknown>(
      () => {},
      () => backups.stop(),
    );
    yield* BackupState.drop(subject);
    yield* core.drop();
  }
  const listen = (add: boolean) => (name: EventName, listener: Listener) => {
    core.listen(add, name, listener);
    return handle;
  };

  const handle: UntypedHandle<M> = Object.assign(
    documentMethods<M>({
      view: () => core.view(),
      write: writer.write as Target<M>['write'],
      mistakes,
      state: core.state,
    }),
    {
      transaction: <R>(body: (tx: UntypedTransaction) => R) =>
        Writer.transaction([writer], body as Body<R>) as Result<M, { sync: R; async: Awaited<R> }[M]>,
      commit,
      sync: commit,
      reload: () => runner.run('reload', () => core.reload()),
      // Inside a transaction there is nothing to catch up with.
      refresh: () => (runner.joined() ? runner.give<void>(undefined) : runner.run('refresh', () => core.refresh())),
      renameFields: (names: unknown) => runner.run('renameFields', () => writer.renameFields(parseFieldNames(names))),
      managedFields: () => ({ ...core.view().shape.fields }),
      lockOwner: () => {
        core.view();
        return storage.lockOwner();
      },
      status: () => (runner.mode === 'sync' ? runSync : runAsync)(status()) as Result<M, Status>,
      on: listen(true),
      off: listen(false),
      close,
      drop: () => end('drop', drop, () => backups.stop()),
      s3: () => backups.s3(() => runner.checkActive()),
      scheduleS3: () => {
        runner.checkActive();
        return backups.schedule();
      },
      backups: async (options?: { details?: boolean }) => {
        runner.checkActive();
        return backups.list(options?.details === true) as Promise<BackupDetails[]>;
      },
      restore: async (which?: unknown) => {
        try {
          runner.refuseInsideTransaction('restore');
          runner.checkActive();
          const [{ parseChoice }, { restoreCollection }] = await Promise.all([
            import('../../backup/restore/choice'),
            import('../../backup/restore/collection'),
          ]);
          const choice = parseChoice(which);
          if (!choice.dryRun) committer.checkWritable();
          return await restoreCollection(subject, choice);
        } catch (error) {
          throw unsaved(error);
        }
      },
      name: core.name,
      dataType: core.name,
      filepath: storage.location,
    },
  );
  parts.set(handle, { core, backups });
  mistakes.watch(handle);
  addForeignMethods(handle, mistakes.foreignHabit);
  Object.defineProperty(handle, Symbol.for('nodejs.util.inspect.custom'), { value: () => summaryOf(core) });
  // Node 20 has these symbols, but not inside the sandboxes that test runners use.
  const dispose = runner.mode === 'async' ? (Symbol.asyncDispose ?? Symbol.for('nodejs.asyncDispose')) : undefined;
  if (dispose) Object.defineProperty(handle, dispose, { value: close });
  const closeNow = dispose
    ? () => void Promise.resolve(close()).catch((error) => core.report('warning', asWarning(error)))
    : close;
  return Object.defineProperty(handle, Symbol.dispose ?? Symbol.for('nodejs.dispose'), { value: closeNow });
}
