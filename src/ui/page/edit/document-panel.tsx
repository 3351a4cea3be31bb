import { EditorState } from '@codemirror/state';
import { lineNumbers, placeholder } from '@codemirror/view';
import type { VNode } from 'preact';
import { useEffect, useMemo, useState } from 'preact/hooks';
import type { Doc, Key, Version } from '../../protocol';
import { cellOf, fieldOf } from '../../values';
import { call } from '../api';
import { Editor, json5 } from '../editor/editor';
import { visible } from '../format';
import { parseDoc } from '../parse';
import { Dialog } from '../parts/dialog';
import { Alert, Busy, Empty, Progress } from '../parts/notices';
import { toast } from '../parts/toast';
import { useAnswer } from '../use-answer';
import type { Ready } from '../use-live';
import { go, hrefOf } from '../view';
import { Conflict } from './conflict';
import { closeDraft, type Draft, setDraft, useDraft, writeDraft } from './drafts';
import { Panel } from './panel';
import { textOf } from './text';

interface Props {
  collection: string;
  /** Undefined for a collection that its first document will create. */
  summary: Ready | undefined;
  /** Undefined for a new document. */
  docKey: Key | undefined;
  readOnly: boolean;
}

const BLANK: Draft = { text: '', taken: 0 };

/** Shows and edits one document. What is in the editor changes only when the user says so. */
export function DocumentPanel({ collection, summary, docKey: key, readOnly }: Props): VNode {
  const id = JSON.stringify([collection, key]);
  const draft = useDraft(id) ?? (key === undefined ? BLANK : undefined);
  const [asking, setAsking] = useState<'discard' | 'delete' | undefined>(undefined);
  const base = draft?.base;
  const stored = useAnswer(
    'document',
    key === undefined ? key : { collection, key, known: base?.version },
    summary?.revision,
  );
  const isGone = stored.value === null || stored.problem?.code === 'NOT_FOUND';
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

  const takeNewer = (merged?: Doc): void => {
    const taken = draft ? draft.taken + 1 : 0;
    if (newer) setDraft(id, { base: newer, text: textOf(merged ?? contentOf(newer.doc)), edited: !!merged, taken });
  };
  useEffect(() => void (draft || takeNewer()), [newer?.version]);
  useEffect(() => void (draft?.problem?.code === 'CHANGED' && stored.again()), [draft?.problem]);

  const write = (work: () => Promise<void>): unknown => draft && writeDraft(id, draft, work);
  const replace = ({ key, version }: Version, doc: Doc): Promise<void> =>
    call('replace', { collection, key, version, doc }).then(() => toast('Saved.'));
  const insert = (doc: Doc): Promise<void> =>
    call('insert', { collection, doc }).then(({ key }) =>
      toast('Added.', hrefOf(collection, { open: JSON.stringify(key) })),
    );
  const remove = ({ key, version }: Version): Promise<void> =>
    call('remove', { collection, key, version }).then(() => toast('Deleted.'));
  const save = async (): Promise<void> => {
    const doc = parseDoc(String(draft?.text), 'The document');
    await (base && !isGone ? replace(base, doc) : insert(doc));
  };
  const canSave = !readOnly && !newer && !draft?.writing && (isGone || draft?.edited);
  const problem = draft?.problem?.code === 'CHANGED' && (newer || isGone) ? undefined : draft?.problem;
  const leave = (): void => {
    if (draft?.writing) go({ open: undefined });
    else if (draft?.edited) setAsking('discard');
    else closeDraft(id);
  };

  return (
    <Panel title={key === undefined ? 'New document' : 'Document'} onClose={leave}>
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
          key={draft.taken}
          label="Document"
          initial={draft.text}
          extensions={[json5, lineNumbers(), placeholder('{"name": "Ada"}'), EditorState.readOnly.of(readOnly)]}
          focused={key === undefined || draft.taken > 0}
          locked={draft.writing}
          onChange={(text) => setDraft(id, { ...draft, text, edited: true })}
          onSubmit={() => canSave && write(save)}
        />
      )}
      {draft && sides && newer && !draft.writing && (
        <Conflict
          draft={draft}
          {...sides}
          onTake={takeNewer}
          onSave={(merged) => write(() => replace(newer, merged))}
        />
      )}
      {draft && isGone && (
        <Alert problem={{ code: 'CHANGED', message: 'This document has been deleted since you opened it.' }} />
      )}
      <Alert problem={problem ?? (isGone ? undefined : stored.problem)} />
      {stored.stale && <Progress answer={stored} />}
      {draft && !readOnly && (
        <footer>
          <p>Your application's schema is not applied here.</p>
          <div class="buttons">
            {draft.writing && <Busy label="Saving…" />}
            {base && !isGone && (
              <button
                type="button"
                class="quiet danger"
                disabled={!!newer || draft.writing}
                onClick={() => setAsking('delete')}
              >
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
          onConfirm={() => closeDraft(id)}
          onClose={() => setAsking(undefined)}
        />
      )}
      {asking === 'delete' && base && (
        <Dialog
          title="Delete this document?"
          confirm="Delete"
          onConfirm={() => {
            setAsking(undefined);
            write(() => remove(base));
          }}
          onClose={() => setAsking(undefined)}
        >
          <p>This cannot be undone.</p>
        </Dialog>
      )}
    </Panel>
  );
}
