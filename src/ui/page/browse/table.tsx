import type { VNode } from 'preact';
import type { Cell, Page } from '../../protocol';
import { number, visible } from '../format';
import { Value } from '../parts/fields';
import { go, hrefWith, type View } from '../view';

interface Props {
  view: View;
  page: Page;
  skip: number;
  /** The fields that stowdb sets, which matter less to the eye. */
  managed: string[];
}

function Heading({ field, view, numeric }: { field: string; view: View; numeric: boolean }): VNode {
  const order = view.sort !== field ? undefined : view.order === 'down' ? 'descending' : 'ascending';
  const next: View = {
    sort: order === 'descending' ? undefined : field,
    order: order === 'ascending' ? 'down' : undefined,
  };
  // A sort would take such a name for a path or an operator.
  const canSort = /^[^$.][^.]*$/.test(field);
  return (
    <th scope="col" aria-sort={order} class={numeric ? 'numeric' : undefined}>
      {canSort ? <a href={hrefWith({ ...next, page: undefined })}>{visible(field)}</a> : visible(field) || '""'}
    </th>
  );
}

/** Tab stops at one row, and the arrows move among them. */
function moveFocus(event: KeyboardEvent): void {
  const row = (event.target as Element).closest('tr');
  const next = { ArrowDown: row?.nextElementSibling, ArrowUp: row?.previousElementSibling }[event.key];
  if (!next) return;
  event.preventDefault();
  next.querySelector('a')?.focus();
}

export function Table({ view, page: { columns, rows }, skip, managed }: Props): VNode {
  const numeric = columns.map((_, i) => {
    const kinds = rows.flatMap(({ cells }) => cells[i]?.kind ?? []).filter((kind) => kind !== 'null');
    return kinds.length > 0 && kinds.every((kind) => kind === 'number');
  });
  const classOf = (cell: Cell | null, i: number): string | undefined => {
    if (!managed.includes(columns[i] ?? '')) return numeric[i] ? 'numeric' : undefined;
    // The beginning of a random id is enough to tell it by.
    return numeric[i] ? 'managed numeric' : /^[0-9a-z]{32}$/.test(cell?.text ?? '') ? 'managed generated' : 'managed';
  };
  return (
    <table class="rows" aria-label="Results">
      <thead>
        <tr>
          <th scope="col" class="position">
            #
          </th>
          {columns.map((field, i) => (
            <Heading key={field} field={field} view={view} numeric={numeric[i] ?? false} />
          ))}
        </tr>
      </thead>
      <tbody onKeyDown={moveFocus}>
        {rows.map(({ key, cells }, at) => {
          const open = JSON.stringify(key ?? skip + at);
          // Selecting a value in order to copy it is no click.
          const click = (): unknown => getSelection()?.type === 'Range' || go({ open });
          return (
            <tr key={open} class={open === view.open ? 'open' : undefined} onClick={click}>
              <th scope="row" class="position">
                <a href={hrefWith({ open })} tabIndex={at === 0 ? 0 : -1} aria-label={`Open row ${skip + at + 1}`}>
                  {number(skip + at + 1)}
                </a>
              </th>
              {cells.map((cell, i) => (
                <td key={columns[i]} class={classOf(cell, i)}>
                  {cell && <Value cell={cell} />}
                </td>
              ))}
            </tr>
          );
        })}
      </tbody>
    </table>
  );
}
