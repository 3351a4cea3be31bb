import { Readable, type Writable } from 'node:stream';
import { nanoid } from 'nanoid';
import { runAsync, runSync, type Steps, wait } from '../steps';
import { type Access, File, ioError } from './file';
import { RENAME_RETRY_MS, remove, writes } from './files';

/**
 * atomically's async form waits for nothing but a stream, and would hang if that stream failed. This one carries
 * no data: it runs the job, then finishes or fails the stream that it is piped into.
 */
function streamThatRuns(job: () => Promise<void>): Readable {
  const pipe = (sink: Writable): Writable => {
    job().then(
      // Ending the stream would wait for `process.nextTick`, which fake timers can hold up.
      () => sink.emit('finish'),
      (error) => sink.emit('error', error),
    );
    return sink;
  };
  return Object.assign(new Readable(), { pipe });
}

/**
 * Replaces a file through atomically. `fill` writes and flushes the temporary file, and whatever it does last is
 * done just before the rename. The caller flushes the folder, which atomically does not.
 */
export function replaceFile(
  path: string,
  access: Access,
  fill: (file: File) => Steps,
  temp = tempNameFor(path),
): Steps {
  return writes.pass(replaceNow(path, temp, access, fill));
}

function* replaceNow(path: string, temp: string, access: Access, fill: (file: File) => Steps): Steps {
  const atomically: typeof import('atomically') = require('atomically');
  let created = temp;

  // atomically ignores short writes and failed chowns, so it is handed neither the data nor the owner.
  function* prepare(): Steps {
    const file = File.open(created, 'write');
    if (!file) throw new Error('its temporary file was removed');
    try {
      file.grant(access);
      yield* fill(file);
    } finally {
      file.close();
    }
  }

  const options = {
    tmpCreate: () => temp,
    tmpPurge: false,
    fsync: false,
    chown: false as const,
    mode: access.mode !== undefined && (access.mode & 0o600) === 0o600 ? access.mode : (false as const),
    timeout: RENAME_RETRY_MS,
  };
  try {
    yield* wait(
      () =>
        atomically.writeFileSync(path, undefined, {
          ...options,
          tmpCreated: (name) => {
            created = name;
            runSync(prepare());
          },
        }),
      () =>
        atomically.writeFile(
          path,
          streamThatRuns(() => runAsync(prepare())),
          {
            ...options,
            tmpCreated: (name) => {
              created = name;
            },
          },
        ),
    );
  } catch (error) {
    yield* discard(created);
    throw ioError('replace', path, error);
  }
}

export function tempNameFor(path: string): string {
  return `${path}.tmp-${nanoid(10)}`;
}

/** Clears up after a failure, without hiding that failure behind another. */
export function* discard(path: string): Steps {
  try {
    yield* remove(path);
  } catch {}
}
