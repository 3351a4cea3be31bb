import type { VNode } from 'preact';
import { useMemo } from 'preact/hooks';
import type { Doc } from '../../protocol';
import { parseDoc } from '../parse';
import { rebase } from './changes';
import { Difference } from './difference';
import type { Draft } from './drafts';

interface Props {
  draft: Draft;
  opened: Doc;
  stored: Doc;
  /** Goes on from the stored version, with `merged` in the editor if that is given. It saves nothing. */
  onTake(merged?: Doc): void;
}

export function Conflict({ draft: { text, edited }, opened, stored, onTake }: Props): VNode {
  const merged = useMemo(() => {
    try {
      return edited ? (rebase(opened, parseDoc(text.toString(), 'The document'), stored) as Doc) : undefined;
    } catch {
      return undefined;
    }
  }, [text, opened, stored]);
  return (
    <section class="notice warning conflict" aria-label="Changed meanwhile">
      <strong role="alert">It has changed since you opened it.</strong>
      <Difference opened={opened} stored={stored} merged={merged} />
      {edited && !merged && <p>Your changes can be kept once the text is valid JSON.</p>}
      <div class="buttons">
        <button type="button" onClick={() => onTake()}>
          {edited ? 'Discard my changes' : 'Show the new version'}
        </button>
        {edited && (
          <button type="button" disabled={!merged} onClick={() => onTake(merged)}>
            Keep my changes on top
          </button>
        )}
      </div>
    </section>
  );
}
