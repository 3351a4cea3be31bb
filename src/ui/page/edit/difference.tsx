import type { VNode } from 'preact';
import type { Doc, Json } from '../../protocol';
import { plural, visible } from '../format';
import { changesBetween, isSame, valueAt } from './changes';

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

interface Props {
  opened: Doc;
  stored: Doc;
  /** The stored one with the user's changes on top, if there are any. */
  merged: Doc | undefined;
}

export function Difference({ opened, stored, merged }: Props): VNode {
  const changes = changesBetween(opened, stored);
  if (changes.length === 0) return <p>Its content is the same again.</p>;
  const rows = changes.slice(0, MOST_ROWS).map(({ path, before, after }) => {
    const mine = merged ? valueAt(merged, path) : after;
    return { path, clashes: !isSame(mine, after), texts: excerpts([before, after, mine]) };
  });
  const anyClash = rows.some(({ clashes }) => clashes);
  return (
    <div class="difference">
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
      {changes.length > MOST_ROWS && <p>And {plural(changes.length - MOST_ROWS, 'more field')}.</p>}
      {anyClash && <p>You have both changed the same field. If you keep your changes, yours is the one that stays.</p>}
    </div>
  );
}
