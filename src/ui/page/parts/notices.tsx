import type { ComponentChildren, VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Problem } from '../../protocol';
import type { Answer } from '../use-answer';

/** Fills the place of something that is not there, and says what to do about it. */
export function Empty({ title, children }: { title: string; children?: ComponentChildren }): VNode {
  return (
    <div class="empty">
      <h2>{title}</h2>
      {children}
    </div>
  );
}

export function Alert({ problem, children }: { problem?: Problem; children?: ComponentChildren }): VNode | null {
  if (!problem) return null;
  return (
    <div class={`notice ${problem.code === 'STOPPED' ? '' : 'bad'}`} role="alert">
      <span>{problem.message}</span>
      {children}
    </div>
  );
}

export function Warning({ text }: { text: string }): VNode | null {
  const [dismissed, setDismissed] = useState(false);
  if (dismissed) return null;
  return (
    <div class="notice warning dismissible" role="status">
      <span>{text}</span>
      <button type="button" class="quiet" onClick={() => setDismissed(true)}>
        Dismiss
      </button>
    </div>
  );
}

/** Stays out of sight for a moment, so that quick work causes no flicker. */
export function Busy({ label, onStop }: { label: string; onStop?: () => void }): VNode {
  return (
    <span class="busy" role="status">
      <span class="spinner" />
      {label}
      {onStop && (
        <button type="button" onClick={onStop}>
          Stop
        </button>
      )}
    </span>
  );
}

/** Says that a read is under way, or that its answer is out of date. */
export function Progress({ answer }: { answer: Answer<unknown> }): VNode | null {
  if (answer.busy) return <Busy label="Running…" onStop={answer.stop} />;
  if (!answer.stale) return null;
  return (
    <button type="button" onClick={answer.again}>
      The data has changed. Run again
    </button>
  );
}
