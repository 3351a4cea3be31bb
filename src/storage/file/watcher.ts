import { basename } from 'node:path';
import { Timer } from '../../clock';
import { watchDir } from '../../os/files';
import type { Names } from './names';

/** The fallback for file systems that report nothing, and for a folder that does not exist yet. */
const POLL_MS = 200;

/** Calls `notify` whenever the collection's files may have changed. Returns a function that stops it. */
export function watchFiles(names: Names, notify: () => void): () => void {
  const base = basename(names.file);
  let watcher: ReturnType<typeof watchDir>;
  const attach = (): void => {
    watcher ??= watchDir(names.dir, (name) => {
      if (name === null || name.startsWith(base)) notify();
    })?.on('error', () => {
      watcher?.close();
      watcher = undefined;
    });
  };
  attach();
  const timer = Timer.every(POLL_MS, () => {
    attach();
    notify();
  });
  return () => {
    timer.cancel();
    watcher?.close();
  };
}
