import type { ComponentChildren, VNode } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';
import type { Action } from '../use-action';
import { Alert } from './notices';

interface Props {
  title: string;
  children?: ComponentChildren;
  /** The label of the button that goes ahead. */
  confirm: string;
  harmless?: boolean;
  disabled?: boolean;
  action?: Action;
  onConfirm(): void;
  onClose(): void;
}

/** Asks before going ahead. Cancel is the first button, so it has the focus unless there is a field. */
export function Dialog({ title, children, confirm, harmless, disabled, action, onConfirm, onClose }: Props): VNode {
  const ref = useRef<HTMLDialogElement>(null);
  useLayoutEffect(() => {
    const opener = document.activeElement as HTMLElement | null;
    ref.current?.showModal();
    return () => void setTimeout(() => opener?.focus());
  }, []);
  const submit = (event: Event): void => {
    event.preventDefault();
    onConfirm();
  };
  return (
    <dialog ref={ref} aria-label={title} onClose={onClose}>
      <form onSubmit={submit}>
        <h2>{title}</h2>
        {children}
        <Alert problem={action?.problem} />
        <div class="buttons">
          <button type="button" onClick={onClose}>
            Cancel
          </button>
          <button type="submit" class={harmless ? 'primary' : 'primary danger'} disabled={disabled || action?.busy}>
            {confirm}
          </button>
        </div>
      </form>
    </dialog>
  );
}
