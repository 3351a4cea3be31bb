import type { Text } from '@codemirror/state';
import { useLayoutEffect, useReducer } from 'preact/hooks';
import type { Doc, Problem, Version } from '../../protocol';
import { asProblem } from '../api';
import { toast } from '../parts/toast';
import { go } from '../view';

/** A document in the editor. */
export interface Draft {
  /** The stored version that it began from. A new document has none. */
  base?: Version & { doc: Doc };
  text: string | Text;
  edited?: boolean;
  /** Counts the times that the text has come from outside the editor. */
  taken: number;
  /** Set while it is being saved or deleted, which cannot be taken back. */
  writing?: boolean;
  /** Why that failed. */
  problem?: Problem;
}

/** Links and Back cannot be refused, so what is typed or being written outlives its panel. */
const drafts = new Map<string, Draft>();
const isKept = (draft: Draft | undefined): boolean => Boolean(draft?.edited || draft?.writing);
let shown: { id: string; redraw(): void } | undefined;

addEventListener('beforeunload', (event) => {
  if ([...drafts.values()].some(isKept)) event.preventDefault();
});

export function useDraft(id: string): Draft | undefined {
  const [, count] = useReducer((times: number, _: null) => times + 1, 0);
  shown = { id, redraw: () => count(null) };
  useLayoutEffect(
    () => () => {
      if (shown?.id === id) shown = undefined;
      if (!isKept(drafts.get(id))) drafts.delete(id);
    },
    [id],
  );
  return drafts.get(id);
}

export function setDraft(id: string, draft: Draft): void {
  drafts.set(id, draft);
  if (shown?.id === id) shown.redraw();
}

/** Forgets a draft, and closes its panel if that is open. */
export function closeDraft(id: string): void {
  drafts.delete(id);
  if (shown?.id === id) go({ open: undefined });
}

/** Saves or deletes a draft's document, once at a time. A failure is told wherever the user is by then. */
export async function writeDraft(id: string, draft: Draft, work: () => Promise<void>): Promise<void> {
  if (drafts.get(id)?.writing) return;
  const href = location.hash;
  setDraft(id, { ...draft, writing: true, problem: undefined });
  const problem = await work().then(() => undefined, asProblem);
  if (!problem) return closeDraft(id);
  setDraft(id, { ...draft, problem });
  if (shown?.id !== id) toast(`A change has failed. ${problem.message}`, href);
}
