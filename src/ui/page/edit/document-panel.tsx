import { EditorState } from '@codemirror/state';
import { lineNumbers } from '@codemirror/view';
import type { VNode } from 'preact';
import { useEffect, useMemo, useState } from 'preact/hooks';
import type { Doc, Key } from '../../protocol';
import { cellOf, fieldOf } from '../../values';
import { call } from '../api';
import { Editor, json5 } from '../editor/editor';
import { visible } from '../format';
import { parseDoc } from '../parse';
import { Dialog } from '../parts/dialog';
import { Alert, Busy, Empty } from '../parts/notices';
import { toast } from '../parts/toast';
import { useAction } from '../use-action';
import { useAnswer } from '../use-answer';
import type { Ready } from '../use-live';
import { currentView, go, hrefOf } from '../view';
import { Conflict } from './conflict';
import { type Draft, textOf, unsaved } from './drafts';
import { Panel } from './panel';

interface Props {
  collection: string;
  /** Undefined for a collection that its first document will create. */
  summary: Ready | undefined;
  /** Undefined for a new document. */
  docKey: Key | undefined;
  readOnly: boolean;
}

const blank = (): Draft => ({ base: undefined, text: '{}', edited: false, origin: {} });

/** Shows and edits one document. What is in the editor changes only when the user says so. */
export function DocumentPanel({ collection, summary, docKey: key, readOnly }: Props): VNode {
  const id = JSON.stringify([collection, key]);
  const [draft, setDraft] = useState(() => unsaved.get(id) ?? (key === undefined ? blank() : undefined));
  const [asking, setAsking] = useState<'discard' | 'delete' | undefined>(undefined);
  const action = useAction();
  const base = draft?.base;
  const stored = useAnswer(
    'document',
    key === undefined ? key : { collection, key, known: base?.version },
    summary?.revision,
  );
  const isGone = stored.value === null;
  const newer =
    stored.value?.doc && stored.value.version !== base?.version
      ? { ...stored.value, doc: stored.value.doc }
      : undefined;

  const { hk = '', ck = '', mk = '' } = summary?.managed ?? {};
  const stamps = [ck, mk, hk].filter(Boolean);
  const contentOf = (doc: Doc): Doc =>
    Object.fromEntries(Object.entries(doc).filter(([name]) => !stamps.includes(name)));
  const sides = useMemo(
    () => base && newer && { opened: contentOf(base.doc), stored: contentOf(newer.doc) },
    [base, newer?.doc],
  );

  const change = (next: Draft): void => {
    if (next.edited) unsaved.set(id, next);
    else unsaved.delete(id);
    setDraft(next);
  };
  const takeNewer = (merged?: Doc): void => {
    action.stop();
    if (newer) change({ base: newer, text: textOf(merged ?? contentOf(newer.doc)), edited: !!merged, origin: {} });
  };
  useEffect(() => void (draft || takeNewer()), [newer?.version]);

  // A write may take a while, and the user may have gone elsewhere by then.
  const { open } = useMemo(currentView, []);
  const close = (): void => {
    unsaved.delete(id);
    const now = currentView();
    if (now.open === open && (now.collection ?? collection) === collection) go({ open: undefined });
  };
  const write = (work: () => Promise<void>): Promise<void> =>
    action.run(() =>
      work().then(close, (error) => {
        if (error.code === 'CHANGED') stored.again();
        throw error;
      }),
    );
  const adds = !base || isGone;
  const canSave = !readOnly && !newer && (adds || draft?.edited);
  const save = async (): Promise<void> => {
    const doc = parseDoc(String(draft?.text), 'The document');
    if (adds)
      toast('Added.', hrefOf(collection, { open: JSON.stringify((await call('insert', { collection, doc })).key) }));
    else await call('replace', { collection, key: base.key, version: base.version, doc }).then(() => toast('Saved.'));
  };
  const remove = async (): Promise<void> => {
    setAsking(undefined);
    if (base) await call('remove', { collection, key: base.key, version: base.version }).then(() => toast('Deleted.'));
  };

  return (
    <Panel
      title={key === undefined ? 'New document' : 'Document'}
      onClose={draft?.edited ? () => setAsking('discard') : close}
    >
      {!draft && stored.busy && <Busy label="Loading…" />}
      {!draft && isGone && <Empty title="There is no such document">It may have been deleted.</Empty>}
      {base && (
        <dl class="stamps">
          {stamps.map((name) => (
            <div key={name}>
              <dt>{visible(name)}</dt>
              <dd>{visible(cellOf(fieldOf(base.doc, name) ?? null).text)}</dd>
            </div>
          ))}
        </dl>
      )}
      {draft && (
        <Editor
          key={draft.origin}
          label="Document"
          initial={draft.text}
          extensions={[json5, lineNumbers(), EditorState.readOnly.of(readOnly)]}
          focused={key === undefined}
          locked={action.busy}
          onChange={(text) => change({ ...draft, text, edited: true })}
          onSubmit={() => canSave && write(save)}
        />
      )}
      {draft && sides && <Conflict draft={draft} {...sides} onTake={takeNewer} />}
      {draft && isGone && (
        <Alert problem={{ code: 'CHANGED', message: 'This document has been deleted since you opened it.' }} />
      )}
      <Alert
        problem={
          (action.problem?.code === 'CHANGED' && (newer || isGone) ? undefined : action.problem) ?? stored.problem
        }
      />
      {draft && !readOnly && (
        <footer>
          <p>Your application's schema is not applied here.</p>
          <div class="buttons">
            {action.busy && <Busy label="Saving…" />}
            {!adds && (
              <button type="button" class="quiet danger" disabled={!!newer} onClick={() => setAsking('delete')}>
                Delete…
              </button>
            )}
            <button type="button" class="primary" title="Ctrl+Enter" disabled={!canSave} onClick={() => write(save)}>
              {!base ? 'Add' : isGone ? 'Add it again' : 'Save'}
            </button>
          </div>
        </footer>
      )}
      {asking === 'discard' && (
        <Dialog
          title="Discard your changes?"
          confirm="Discard"
          onConfirm={close}
          onClose={() => setAsking(undefined)}
        />
      )}
      {asking === 'delete' && (
        <Dialog
          title="Delete this document?"
          confirm="Delete"
          onConfirm={() => write(remove)}
          onClose={() => setAsking(undefined)}
        >
          <p>This cannot be undone.</p>
        </Dialog>
      )}
    </Panel>
  );
}
