import { useEffect, useRef, useState } from 'preact/hooks';
import type { Problem } from '../protocol';
import { asProblem } from './api';

export interface Action {
  busy: boolean;
  problem: Problem | undefined;
  /** Does nothing while another is under way, so that a double click writes once. */
  run(work: (signal: AbortSignal) => Promise<unknown>): Promise<void>;
  /** Ends the work, if that heeds its signal. */
  stop(): void;
}

/** Something that the user sets off, with how it is going. */
export function useAction(): Action {
  const [state, setState] = useState<Pick<Action, 'busy' | 'problem'>>({ busy: false, problem: undefined });
  const current = useRef<AbortController | undefined>(undefined);
  useEffect(() => () => current.current?.abort(), []);
  return {
    ...state,
    async run(work) {
      if (current.current) return;
      current.current = new AbortController();
      const { signal } = current.current;
      setState({ busy: true, problem: undefined });
      const problem = await work(signal).then(() => undefined, asProblem);
      current.current = undefined;
      setState({ busy: false, problem: signal.aborted ? undefined : problem });
    },
    stop: () => current.current?.abort(),
  };
}
