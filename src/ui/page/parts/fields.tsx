import type { VNode } from 'preact';
import type { Cell } from '../../protocol';
import { visible } from '../format';

/** A value, in the colour of its kind. Text that could pass for another kind is put in quotes. */
export function Value({ cell: { kind, text } }: { cell: Cell }): VNode {
  const misleads = kind === 'text' && /^(|null|true|false|-?\d+(\.\d+)?|[[{\s].*|.*\s)$/s.test(text);
  return <bdi class={`value ${kind}`}>{visible(misleads ? `"${text}"` : text)}</bdi>;
}

interface Choice<T extends string> {
  label: string;
  value: T;
  onChange(value: T): void;
}

export function Select({ label, value, options, onChange }: Choice<string> & { options: string[] }): VNode {
  return (
    <label class="select">
      {label}
      <select value={value} onChange={(event) => onChange(event.currentTarget.value)}>
        {[...new Set([...options, value])].map((option) => (
          <option key={option} value={option}>
            {visible(option)}
          </option>
        ))}
      </select>
    </label>
  );
}

/** A few buttons, of which one is pressed. `options` has the text for each value. */
export function Switch<T extends string>({
  label,
  value,
  options,
  onChange,
}: Choice<T> & { options: Record<T, string> }): VNode {
  return (
    <fieldset class="switch" aria-label={label}>
      {(Object.keys(options) as T[]).map((option) => (
        <button key={option} type="button" aria-pressed={option === value} onClick={() => onChange(option)}>
          {options[option]}
        </button>
      ))}
    </fieldset>
  );
}
