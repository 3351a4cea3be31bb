import { useEffect, useMemo, useState } from 'preact/hooks';
import type { Input, Output, Problem, Reads } from '../protocol';
import { asProblem, call } from './api';

/** A read that took longer is not repeated unless the user asks. */
const SLOW_MS = 2000;
const STOPPED: Problem = { code: 'STOPPED', message: 'You stopped it. Nothing was changed.' };

interface State<T> {
  /** While `busy`, it is still the answer to the question before. */
  value?: T;
  problem?: Problem;
  /** Not set for a repeat that the user has not asked for. */
  busy?: boolean;
  /** The data has changed, and the read is too slow to repeat by itself. */
  stale?: boolean;
}

export interface Answer<T> extends State<T> {
  again(): void;
  stop(): void;
}

/** One question, asked again whenever the data has changed, but so seldom that it leaves the reader mostly free. */
class Question<T> {
  private request: AbortController | undefined;
  private pause: number | undefined;
  private changed = false;
  private repeats = true;

  constructor(
    private readonly read: (signal: AbortSignal) => Promise<T>,
    private readonly show: (update: (state: State<T>) => State<T>) => void,
  ) {}

  readonly ask = (): void => {
    this.show(({ value }) => ({ value, busy: true }));
    void this.send();
  };

  readonly stop = (): void => {
    this.cancel();
    this.repeats = false;
    this.show(() => ({ problem: STOPPED }));
  };

  readonly cancel = (): void => {
    this.request?.abort();
    clearTimeout(this.pause);
    this.request = this.pause = undefined;
  };

  dataChanged(): void {
    this.changed = true;
    if (this.request || this.pause) return;
    if (this.repeats) void this.send();
    else this.show((state) => ({ ...state, stale: !state.problem }));
  }

  private async send(): Promise<void> {
    this.cancel();
    this.changed = false;
    this.request = new AbortController();
    const [{ signal }, began] = [this.request, performance.now()];
    const state = await this.read(signal).then(
      (value): State<T> => ({ value }),
      (error): State<T> => ({ problem: asProblem(error) }),
    );
    if (signal.aborted) return;
    const took = performance.now() - began;
    this.request = undefined;
    this.repeats = took < SLOW_MS;
    this.show(() => state);
    this.pause = window.setTimeout(() => {
      this.pause = undefined;
      if (this.changed) this.dataChanged();
    }, 2 * Math.min(took, SLOW_MS));
  }
}

/** The answer to a read, kept up to date as `revision` changes. Nothing is asked while `input` is undefined. */
export function useAnswer<N extends keyof Reads>(
  name: N,
  input: Input<N> | undefined,
  revision = '',
): Answer<Output<N>> {
  const [state, setState] = useState<State<Output<N>>>({ busy: input !== undefined });
  const text = JSON.stringify(input);
  const asked = useMemo(
    () => ({ revision, question: input && new Question((signal) => call(name, input, signal), setState) }),
    [name, text],
  );
  const { question } = asked;
  useEffect(() => {
    if (question) question.ask();
    else setState({});
    return question?.cancel;
  }, [question]);
  useEffect(() => {
    if (asked.revision !== revision) question?.dataChanged();
    asked.revision = revision;
  }, [revision]);
  return { ...state, again: () => question?.ask(), stop: () => question?.stop() };
}
