import { closeBrackets, closeBracketsKeymap } from '@codemirror/autocomplete';
import { history, historyKeymap, standardKeymap } from '@codemirror/commands';
import { StreamLanguage, syntaxHighlighting } from '@codemirror/language';
import { EditorState, type Extension, type Text } from '@codemirror/state';
import { EditorView, highlightSpecialChars, keymap } from '@codemirror/view';
import { classHighlighter } from '@lezer/highlight';
import type { VNode } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';

const TOKENS: [RegExp, string][] = [
  [/^\/\/.*/, 'comment'],
  [/^["']?\$\w+["']?(?=\s*:)/, 'keyword'],
  [/^("[^"\\]*(\\.[^"\\]*)*"|'[^']*'|[\w.]+)(?=\s*:)/, 'propertyName'],
  [/^("[^"\\]*(\\.[^"\\]*)*"?|'[^'\\]*(\\.[^'\\]*)*'?)/, 'string'],
  [/^-?\d[\d.]*(e[+-]?\d+)?/i, 'number'],
  [/^(true|false|null)\b/, 'atom'],
];

/** Colours JSON5, and closes its brackets. */
export const json5: Extension = [
  StreamLanguage.define({
    languageData: { closeBrackets: { brackets: ['{', '[', '"'] } },
    token(stream) {
      const [, token] = TOKENS.find(([pattern]) => stream.match(pattern)) ?? [];
      if (!token && !stream.eatWhile(/\w/)) stream.next();
      return token ?? null;
    },
  }),
  syntaxHighlighting(classHighlighter),
  closeBrackets(),
  keymap.of(closeBracketsKeymap),
];

interface Props {
  label: string;
  /** Only the first counts, and so do the first `extensions`. To show another text, give the editor another `key`. */
  initial: string | Text;
  extensions: Extension;
  focused?: boolean;
  /** While set, typing has no effect. */
  locked?: boolean;
  onChange?(text: Text): void;
  /** For Ctrl+Enter or ⌘+Enter, and with `enterSubmits` for Enter too. */
  onSubmit?(): void;
  enterSubmits?: boolean;
}

export function Editor(props: Props): VNode {
  const parent = useRef<HTMLDivElement>(null);
  const latest = useRef(props);
  latest.current = props;
  useLayoutEffect(() => {
    const submit = (): boolean => {
      latest.current.onSubmit?.();
      return true;
    };
    const view = new EditorView({
      parent: parent.current ?? undefined,
      doc: props.initial,
      extensions: [
        EditorView.cspNonce.of(document.querySelector<HTMLElement>('[nonce]')?.nonce ?? ''),
        EditorView.contentAttributes.of({ 'aria-label': props.label, tabindex: '0' }),
        EditorView.updateListener.of((update) => update.docChanged && latest.current.onChange?.(update.state.doc)),
        EditorState.transactionFilter.of((change) => (change.docChanged && latest.current.locked ? [] : change)),
        EditorView.lineWrapping,
        props.extensions,
        keymap.of((props.enterSubmits ? ['Mod-Enter', 'Enter'] : ['Mod-Enter']).map((key) => ({ key, run: submit }))),
        keymap.of([...standardKeymap, ...historyKeymap]),
        history(),
        highlightSpecialChars(),
      ],
    });
    if (props.focused) view.focus();
    return () => view.destroy();
  }, []);
  return <div class="editor" ref={parent} />;
}
