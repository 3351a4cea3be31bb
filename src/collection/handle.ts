import { Backups } from '../backup/backups';
import { asWarning } from '../errors';
import { type Steps, wait } from '../steps';
import { AsyncFace } from './async-face';
import { backupSubject, dropBackupState } from './backup-subject';
import type { EventName, Listener } from './events';
import type { Body, Face } from './face';
import { documentMethods } from './methods';
import { parseFieldNames } from './options';

function backupMethods(face: Face, backups: Backups): object {
  const { core } = face;
  return {
    s3: () => backups.s3(() => face.checkActive()),
    scheduleS3: () => {
      face.checkActive();
      return backups.schedule();
    },
    backups: async () => {
      face.checkActive();
      return backups.list();
    },
    restore: async (which?: unknown) => {
      face.refuseInsideTransaction('restore');
      core.checkWritable();
      return backups.restore(which);
    },
  };
}

/**
 * The object that a program holds: plain functions over a face that it cannot reach. So `console.log` lists the
 * methods and no option, and the methods work when taken off the object.
 */
export function createHandle(face: Face): object {
  const { core } = face;
  const backups = new Backups(backupSubject(face));
  const commit = (): unknown => {
    const { settings } = core;
    return face.run('commit', () => core.commit(settings));
  };
  const end = (method: string, steps: () => Steps): unknown => {
    const stopped = face.scope() ? undefined : backups.stop();
    const ended = face.end(method, steps);
    return face instanceof AsyncFace ? Promise.all([ended, stopped]).then(() => {}) : ended;
  };
  const close = (): unknown => end('close', () => core.close());
  function* drop(): Steps {
    core.checkWritable();
    // A backup under way gets to finish first, where that is possible.
    yield* wait<unknown>(
      () => {},
      () => backups.stop(),
    );
    yield* dropBackupState(core);
    yield* core.drop();
  }
  const listen = (add: boolean) => (name: EventName, listener: Listener) => {
    core.listen(add, name, listener);
    return handle;
  };

  const handle: object = Object.assign(
    documentMethods({ view: () => core.view(), write: (prepare) => face.write(prepare), mistakes: core.mistakes }),
    backupMethods(face, backups),
    {
      transaction: (body: Body) => face.transaction(body),
      commit,
      sync: commit,
      reload: () => face.run('reload', () => core.reload()),
      refresh: () => face.refresh(),
      renameFields: (names: unknown) => face.run('renameFields', () => core.renameFields(parseFieldNames(names))),
      lockOwner: () => {
        core.view();
        return core.storage.lockOwner();
      },
      on: listen(true),
      off: listen(false),
      close,
      drop: () => end('drop', drop),
      name: core.name,
      dataType: core.name,
      filepath: core.storage.location,
    },
  );
  core.mistakes.watchForCallbacks(handle);
  // Node 20 has these symbols, but not inside the sandboxes that test runners use.
  const dispose = face instanceof AsyncFace ? (Symbol.asyncDispose ?? Symbol.for('nodejs.asyncDispose')) : undefined;
  if (dispose) Object.defineProperty(handle, dispose, { value: close });
  const closeNow = dispose
    ? () => void (close() as Promise<void>).catch((error) => core.report('warning', asWarning(error)))
    : close;
  return Object.defineProperty(handle, Symbol.dispose ?? Symbol.for('nodejs.dispose'), { value: closeNow });
}
