import type { Effect, Effects } from '../document/effects';
import { isRecord, type Json } from '../document/json';
import { additions, EDITS } from './edits';
import type { Context } from './options';
import { parsePath } from './path';

/** Tells a schema which values of an updated document are input, and which were worked out from stored ones. */

/** `$min` and `$max` compare their operand with a stored value, so nothing says whether it is input. */
export function effectOf(operator: string, given: unknown, subject: string, context: Context): Effect {
  if (operator === '$set' || operator === '$currentDate') return 'given';
  if (operator === '$inc' || operator === '$mul' || operator === '$bit') return 'computed';
  if (operator !== '$push' && operator !== '$addToSet') return 'other';
  const [items, modifiers] = additions(given, subject);
  return {
    items,
    redo: (array, $each) => EDITS[operator]?.({ ...modifiers, $each }, subject, context)(array) as Json,
    compares: operator === '$addToSet' || '$sort' in modifiers,
  };
}

/** Operators that make a new value. The others, such as `$cond`, may just pass on a constant. */
const COMPUTING =
  /^\$(add|subtract|multiply|divide|mod|pow|abs|ceil|floor|round|trunc|sum|avg|concat|toLower|toUpper|trim|replaceOne|replaceAll|dateAdd|dateSubtract)$/;

function readsField(expression: unknown): boolean {
  if (typeof expression === 'string') return /^\$[^$]/.test(expression);
  if (typeof expression !== 'object' || expression === null || '$literal' in expression) return false;
  return Object.values(expression).some(readsField);
}

/** Notes what a stage sets a field to. That undoes what was known of a path inside it, or around it. */
function note(effects: Effects, [part, ...rest]: readonly string[], computed: boolean): void {
  const known = effects.get(part as string);
  const inner: Effects = rest.length > 0 && known instanceof Map ? known : new Map();
  if (rest.length > 0) note(inner, rest, computed);
  if (rest.length > 0 ? inner.size === 0 : !computed) effects.delete(part as string);
  else effects.set(part as string, rest.length > 0 ? inner : 'computed');
}

/** The fields that a pipeline, already compiled, leaves as it has worked them out from stored values. */
export function computedBy(stages: readonly Record<string, unknown>[]): Effects {
  const effects: Effects = new Map();
  for (const stage of stages) {
    const set = stage.$set ?? stage.$addFields;
    if (!set && !stage.$unset) effects.clear();
    for (const [field, expression] of Object.entries(set ?? {})) {
      const [operator = ''] = isRecord(expression) ? Object.keys(expression) : [];
      note(effects, parsePath(field), COMPUTING.test(operator) && readsField(expression));
    }
  }
  return effects;
}
