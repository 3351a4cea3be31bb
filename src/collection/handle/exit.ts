/** The handles' last work before the process ends. */

let state: 'unhooked' | 'hooked' | 'passed' = 'unhooked';

/** Has `finish` called at exit, once however often this is called. */
export function hookExit(finish: () => void): void {
  if (state !== 'unhooked') return;
  // A listener that is added while the process is exiting is never called.
  state = (process as { _exiting?: boolean })._exiting ? 'passed' : 'hooked';
  process.on('exit', () => {
    finish();
    state = 'passed';
  });
}

/** Whether the caller is in an `exit` listener after ours, so that nothing will come later to update the file. */
export function exitHookPassed(): boolean {
  return state === 'passed';
}
