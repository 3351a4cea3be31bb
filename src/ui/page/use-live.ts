import { useEffect, useState } from 'preact/hooks';
import type { Live, Problem, Summary } from '../protocol';
import { asProblem, request } from './api';

const RETRY_MS = 1000;

export type Ready = Extract<Summary, { state: 'ready' }>;

async function follow(signal: AbortSignal, hear: (live: Live) => void): Promise<never> {
  const { body } = await request('live', {}, signal);
  const reader = body?.pipeThrough(new TextDecoderStream()).getReader();
  for (let rest = '', read = await reader?.read(); read && !read.done; read = await reader?.read()) {
    const lines = (rest + read.value).split('\n');
    rest = lines.pop() ?? '';
    for (const line of lines) hear(JSON.parse(line));
  }
  throw new Error('The server has gone.');
}

/** A collection that is being loaded again, after a query was stopped, stays on show meanwhile. */
function withKnown(live: Live, before: Live | undefined): Live {
  const known = new Map(before?.collections.map((each) => [each.name, each]));
  const collections = live.collections.map((each) => (each.state === 'loading' && known.get(each.name)) || each);
  return { ...live, collections };
}

/** The catalog, kept up to date. A hidden tab lets go of its connection, since a browser allows only six in all. */
export function useLive(token: string | undefined): { live?: Live; problem?: Problem } {
  const [state, setState] = useState<{ live?: Live; problem?: Problem }>({});
  useEffect(() => {
    let connection: AbortController | undefined;
    const connect = (): void => {
      connection?.abort();
      if (document.hidden) return;
      connection = new AbortController();
      const { signal } = connection;
      follow(signal, (next) => setState(({ live }) => ({ live: withKnown(next, live) }))).catch((error) => {
        if (signal.aborted) return;
        const problem = asProblem(error);
        setState(({ live }) => ({ live, problem }));
        if (problem.code !== 'TOKEN') setTimeout(() => signal.aborted || connect(), RETRY_MS);
      });
    };
    connect();
    document.addEventListener('visibilitychange', connect);
    return () => {
      document.removeEventListener('visibilitychange', connect);
      connection?.abort();
    };
  }, [token]);
  return state;
}
