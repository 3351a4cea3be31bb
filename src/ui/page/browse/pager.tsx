import type { VNode } from 'preact';
import { number } from '../format';
import { go } from '../view';

export function Pager({ page, pages }: { page: number; pages: number }): VNode {
  const turnTo = (wanted: number): void => {
    const next = Math.max(1, Math.min(Math.floor(wanted) || 1, pages));
    go({ page: next > 1 ? String(next) : undefined });
  };
  const button = (label: string, sign: string, to: number, isThere: boolean): VNode => (
    <button type="button" aria-label={label} title={label} disabled={isThere} onClick={() => turnTo(to)}>
      {sign}
    </button>
  );
  return (
    <nav class="pager" aria-label="Pages">
      {button('First page', '«', 1, page <= 1)}
      {button('Previous page', '‹', page - 1, page <= 1)}
      <label>
        Page
        {/* The field keeps what is being typed in it while the page is drawn again. */}
        <input
          key={page}
          inputMode="numeric"
          defaultValue={page}
          onChange={(event) => turnTo(Number(event.currentTarget.value))}
        />
      </label>
      <span>of {number(pages)}</span>
      {button('Next page', '›', page + 1, page >= pages)}
      {button('Last page', '»', pages, page >= pages)}
    </nav>
  );
}
