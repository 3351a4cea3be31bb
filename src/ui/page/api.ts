import type { Calls, Input, Output, Problem } from '../protocol';
import { currentView } from './view';

const AWAY = 'stowdb ui did not answer. See whether it is still running in your terminal.';

export const failure = (code: string, message: string): Error & Problem => Object.assign(new Error(message), { code });

export function asProblem(error: unknown): Problem {
  const { code, message } = error as Partial<Problem>;
  return typeof code === 'string' ? { code, message: message ?? code } : { code: 'AWAY', message: AWAY };
}

/** Rejects with the server's `Problem`, if it has one. */
export async function request(name: string, input: object, signal?: AbortSignal): Promise<Response> {
  const response = await fetch(`/api/${name}`, {
    method: 'POST',
    headers: { authorization: `Bearer ${encodeURIComponent(currentView().token ?? '')}` },
    body: JSON.stringify(input),
    signal,
  });
  if (response.ok) return response;
  const { code, message }: Problem = await response.json();
  throw failure(code, message);
}

export async function call<N extends keyof Calls>(name: N, input: Input<N>, signal?: AbortSignal): Promise<Output<N>> {
  return (await request(name, input, signal)).json();
}
