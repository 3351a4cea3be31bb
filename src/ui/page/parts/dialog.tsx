import type { ComponentChildren, VNode } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';
import type { Problem } from '../../protocol';
import { Alert } from './notices';

interface Props {
  title: string;
  children?: ComponentChildren;
  /** The label of the button that goes ahead. */
  confirm: string;
  harmless?: boolean;
  disabled?: boolean;
  problem?: Problem;
  /** A write that has been sent cannot be taken back, so the dialog stays until it has ended. */
  writing?: boolean;
  onConfirm(): void;
  onClose(): void;
}

/** Asks before going ahead. Cancel is the first button, so it has the focus unless there is a field. */
export function Dialog({
  title,
  children,
  confirm,
  harmless,
  disabled,
  problem,
  writing,
  onConfirm,
  onClose,
}: Props): VNode {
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
    <dialog ref={ref} aria-label={title} onClose={() => (writing ? ref.current?.showModal() : onClose())}>
      <form onSubmit={submit}>
        <h2>{title}</h2>
        {children}
        <Alert problem={problem} />
        <div class="buttons">
          <button type="button" disabled={writing} onClick={onClose}>
            Cancel
          </button>
          <button type="submit" class={harmless ? 'primary' : 'primary danger'} disabled={disabled || writing}>
            {confirm}
          </button>
        </div>
      </form>
    </dialog>
  );
}
