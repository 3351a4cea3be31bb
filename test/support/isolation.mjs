import { spawnSync } from 'node:child_process';
import { programOf, start } from './processes.mjs';

/** Whether a process here may have its own mounts and pids, as in a container. Linux mostly allows that to anyone. */
export const canIsolate = spawnSync('unshare', ['-Urmpf', 'mount', '-t', 'tmpfs', 'tmpfs', '/tmp']).status === 0;

/** Like `child`, with its own mounts and pids, after the shell command `setup`. That has `data.dir` as $0. */
export function isolated(setup, main, data) {
  const command = [process.execPath, '-e', programOf(main, data)];
  return start('unshare', ['-Urmpf', '--kill-child', 'sh', '-c', `${setup} && exec "$@"`, data.dir, ...command]);
}
