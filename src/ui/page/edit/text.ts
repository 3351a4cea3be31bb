import type { Doc } from '../../protocol';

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
