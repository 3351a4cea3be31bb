import { Timer } from '../clock';

/** Stands in for the global timers inside the bundled packages, so that a host's fake timers do not reach them. */

interface Timeout {
  timer: Timer | undefined;
  wanted: boolean;
  unref(): void;
}

export function setTimeout(run: () => void, ms: number): Timeout {
  const timeout: Timeout = {
    timer: Timer.after(ms, run),
    wanted: true,
    unref() {
      timeout.wanted = false;
    },
  };
  // A caller that does not want the process kept alive says so at once.
  Promise.resolve().then(() => timeout.wanted && timeout.timer?.keepAlive());
  return timeout;
}

export function clearTimeout(timeout: Timeout): void {
  timeout.timer?.cancel();
  timeout.timer = undefined;
}
