import type { Text } from '@codemirror/state';
import type { Doc, Version } from '../../protocol';

/** A document in the editor. */
export interface Draft {
  /** The stored version that it began from. A new document has none. */
  base: (Version & { doc: Doc }) | undefined;
  text: string | Text;
  edited: boolean;
  /** Another object whenever the text comes from outside the editor. */
  origin: object;
}

/** What has been typed and not saved. Links and Back cannot be refused, so it is kept until its document is opened again. */
export const unsaved = new Map<string, Draft>();

addEventListener('beforeunload', (event) => {
  if (unsaved.size > 0) event.preventDefault();
});

/** Indenting a document that has millions of small values would make it many times as large. */
export function textOf(doc: Doc): string {
  const compact = JSON.stringify(doc);
  if (compact.length < 1_000_000) return JSON.stringify(doc, null, 2);
  const lines = Object.entries(doc).map(([name, value]) => {
    const items = Array.isArray(value) && value.length < 200_000 && value.map((item) => `    ${JSON.stringify(item)}`);
    return `  ${JSON.stringify(name)}: ${items ? `[\n${items.join(',\n')}\n  ]` : JSON.stringify(value)}`;
  });
  return `{\n${lines.join(',\n')}\n}`;
}
