import type { ComponentChildren, VNode } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';

interface Props {
  title: string;
  children: ComponentChildren;
  onClose(): void;
}

/** The sheet beside the table. It takes the focus, and gives it back. Escape closes it. */
export function Panel({ title, children, onClose }: Props): VNode {
  const ref = useRef<HTMLElement>(null);
  useLayoutEffect(() => {
    const opener = document.activeElement as HTMLElement | null;
    if (!ref.current?.contains(opener)) ref.current?.focus();
    return () => void setTimeout(() => document.activeElement === document.body && opener?.focus());
  }, []);
  const closeOnEscape = (event: KeyboardEvent): void => {
    if (event.key !== 'Escape' || event.defaultPrevented || (event.target as Element).closest('dialog')) return;
    // Or the same key would close the dialog that this may open.
    event.preventDefault();
    onClose();
  };
  return (
    <aside class="panel" ref={ref} tabIndex={-1} aria-label={title} onKeyDown={closeOnEscape}>
      <header>
        <h2>{title}</h2>
        <button type="button" class="quiet" aria-label="Close" title="Close (Esc)" onClick={onClose}>
          ✕
        </button>
      </header>
      {children}
    </aside>
  );
}
