import { placeholder } from '@codemirror/view';
import type { VNode } from 'preact';
import { useRef } from 'preact/hooks';
import type { Output } from '../../protocol';
import { completion } from '../editor/completion';
import { Editor, json5 } from '../editor/editor';
import { Switch } from '../parts/fields';
import { go, type View } from '../view';

const MODES = { filter: 'Filter', text: 'Text', pipeline: 'Pipeline' };
type Mode = keyof typeof MODES;

/** What belonged to the query before. */
const AFRESH: View = { page: undefined, open: undefined };
const OTHER_COLUMNS: View = { sort: undefined, order: undefined, x: undefined, y: undefined };

/** For each collection and kind of query: the last that was run, and what is in the editor. */
const typing = new Map<string, { query: string; text: string; taken: number }>();

function exampleOf(mode: Mode, paths: Output<'fields'>): string {
  const field = paths.find(({ path, kind }) => kind === 'text' && /^(?!_?id$|hash$)\w+$/.test(path))?.path ?? 'name';
  if (mode === 'text') return 'any of these words, "a phrase", -without';
  return mode === 'filter' ? `{${field}: {$regex: "^A"}}` : `[{$sortByCount: "$${field}"}, {$limit: 10}]`;
}

interface Props {
  view: View;
  paths: Output<'fields'>;
  /** For running the same query once more. */
  onAgain(): void;
}

export function QueryBar({ view, paths, onAgain }: Props): VNode {
  const mode: Mode = view.mode === 'text' || view.mode === 'pipeline' ? view.mode : 'filter';
  const query = view.query ?? '';
  const known = useRef(paths);
  known.current = paths;
  const id = (kind: Mode): string => JSON.stringify([view.collection, kind]);
  const typed = typing.get(id(mode)) ?? { query, text: query, taken: 0 };
  typing.set(id(mode), typed);
  // The editor begins again when the address brings another query, as Back does, but not for one that was typed in it.
  if (typed.query !== query && typed.text !== query) Object.assign(typed, { text: query, taken: typed.taken + 1 });
  typed.query = query;

  const run = (): void => {
    if (typed.text === query) onAgain();
    else go({ ...AFRESH, ...(mode === 'pipeline' && OTHER_COLUMNS), query: typed.text });
  };
  const choose = (next: Mode): void =>
    go({ ...AFRESH, ...OTHER_COLUMNS, mode: next === 'filter' ? undefined : next, query: typing.get(id(next))?.query });
  const example = placeholder(() =>
    Object.assign(document.createElement('span'), { textContent: exampleOf(mode, known.current) }),
  );

  return (
    <search class={`query ${mode}`}>
      <Switch label="Kind of query" value={mode} options={MODES} onChange={choose} />
      <Editor
        key={`${mode} ${typed.taken}`}
        label={MODES[mode]}
        initial={typed.text}
        extensions={mode === 'text' ? example : [example, json5, completion(mode === 'pipeline', () => known.current)]}
        onChange={(text) => Object.assign(typed, { text: text.toString() })}
        onSubmit={run}
        enterSubmits={mode !== 'pipeline'}
      />
      <button type="button" class="primary" onClick={run} title={mode === 'pipeline' ? 'Ctrl+Enter' : 'Enter'}>
        Run
      </button>
    </search>
  );
}
