import type { VNode } from 'preact';
import type { Json } from '../../protocol';
import { plural, visible } from '../format';
import type { Change } from './changes';

const MOST_ROWS = 100;
const SHOWN_CHARS = 160;
const CONTEXT_CHARS = 24;

/** Long values are shown from just before the place where they part. */
function excerpts(values: (Json | undefined)[]): string[] {
  const texts = values.map((value) => JSON.stringify(value) ?? '');
  const [before = '', after = ''] = texts;
  let same = 0;
  while (same < before.length && before[same] === after[same]) same++;
  const from = same < SHOWN_CHARS / 2 ? 0 : same - CONTEXT_CHARS;
  return texts.map((text) => {
    const start = text.length > from ? from : 0;
    const part = text.slice(start, start + SHOWN_CHARS);
    return text ? `${start ? '…' : ''}${visible(part)}${text.length > start + SHOWN_CHARS ? '…' : ''}` : 'missing';
  });
}

/** What was changed meanwhile. It clashes if keeping the user's changes would undo it. */
export interface Row extends Change {
  mine: Json | undefined;
  clashes: boolean;
}

/** Those that clash come first, so that they are among the ones shown. */
export function Difference({ rows: all }: { rows: Row[] }): VNode {
  if (all.length === 0) return <p>Its content is the same.</p>;
  const rows = all
    .toSorted((a, b) => Number(b.clashes) - Number(a.clashes))
    .slice(0, MOST_ROWS)
    .map(({ path, clashes, before, after, mine }) => ({ path, clashes, texts: excerpts([before, after, mine]) }));
  const anyClash = rows.some(({ clashes }) => clashes);
  return (
    // biome-ignore lint/a11y/noNoninteractiveTabindex: it scrolls, which needs the focus
    <div class="difference" tabIndex={0}>
      <table aria-label="Difference">
        <thead>
          <tr>
            <th scope="col">Field</th>
            <th scope="col">When opened</th>
            <th scope="col">Now</th>
            {anyClash && <th scope="col">Yours</th>}
          </tr>
        </thead>
        <tbody>
          {rows.map(({ path, clashes, texts: [before, after, mine] }) => (
            <tr key={JSON.stringify(path)}>
              <th scope="row">{visible(path.join('.'))}</th>
              <td>
                <del>{before}</del>
              </td>
              <td>
                <ins>{after}</ins>
              </td>
              {anyClash && <td>{clashes && <mark>{mine}</mark>}</td>}
            </tr>
          ))}
        </tbody>
      </table>
      {all.length > MOST_ROWS && <p>And {plural(all.length - MOST_ROWS, 'more change')}.</p>}
    </div>
  );
}
