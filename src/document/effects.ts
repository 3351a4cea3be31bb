import { equal, isArray, isObject, type Json, own } from './json';

/** Which values of an updated document are the caller's input, and which are stored ones that a schema must not change. */

/** Items that `$push` or `$addToSet` gave. */
export interface Addition {
  items: readonly Json[];
  /** Does the same to an array with other items in their place. */
  redo(array: Json | undefined, items: readonly Json[]): Json;
  /** Whether the values of the items decide where they go, or whether they go in at all. */
  compares: boolean;
}

/**
 * What an update did to a value, or to the parts of one.
 *
 * - `given`: it is the caller's input.
 * - `edited`: it is a copy of the stored value, in which what differs is the caller's input.
 * - `computed`: it was worked out from stored values, so it is in their form.
 * - `other`, or none: if it differs from the stored value, nothing says which form it is in.
 */
export type Effect = 'given' | 'edited' | 'computed' | 'other' | Addition | Effects;
export type Effects = Map<string, Effect>;
/** A number is a position in an array. */
export type Step = string | number;

export const isAddition = (effect: Effect | undefined): effect is Addition =>
  typeof effect === 'object' && !(effect instanceof Map);

export function givesInput(effect: Effect | undefined): boolean {
  return effect instanceof Map ? [...effect.values()].some(givesInput) : effect === 'given' || isAddition(effect);
}

/** A caller builds an object or an array as easily from stored values as from new ones, so its parts count as edited. */
export function effectAt(effect: Effect | undefined, step: Step): Effect | undefined {
  if (effect instanceof Map) return effect.get(String(step));
  return effect === 'given' || effect === 'edited' || isAddition(effect) ? 'edited' : undefined;
}

/** The same effects, for values that were taken from a document that the caller had read. */
export function asEdited(effect: Effect): Effect {
  if (effect instanceof Map) return new Map(Array.from(effect, ([step, part]) => [step, asEdited(part)]));
  return effect === 'given' ? 'edited' : effect;
}

/** What each item was before. One that has only moved is itself. A new one succeeds the item in its place, if that has gone. */
export function earlierItems(items: readonly Json[], before: readonly Json[]): (Json | undefined)[] {
  const texts = before.map((item) => JSON.stringify(item));
  const left = new Map<string | undefined, number>();
  for (const text of texts) left.set(text, (left.get(text) ?? 0) + 1);
  const take = (text: string | undefined): boolean => {
    const count = left.get(text) ?? 0;
    left.set(text, count - 1);
    return count > 0;
  };
  const stayed = items.map((item, i) => equal(item, before[i]) && take(texts[i]));
  const old = items.map((item, i) => stayed[i] || take(JSON.stringify(item)));
  return items.map((item, i) => (old[i] ? item : take(texts[i]) ? before[i] : undefined));
}

/** The values that a document holds at each path, whatever their positions in arrays. Built as far as it is asked. */
export class Stored {
  private fields: Map<string, Stored> | undefined;
  private readonly objects: Json[] = [];
  private readonly scalars = new Set<Json>();

  add(value: Json): this {
    if (isArray(value)) for (const item of value) this.add(item);
    else if (isObject(value)) this.objects.push(value);
    else this.scalars.add(value);
    return this;
  }

  at(step: Step): Stored | undefined {
    if (typeof step === 'number') return this;
    if (!this.fields) {
      this.fields = new Map();
      for (const [name, value] of this.objects.flatMap((object) => Object.entries(object as object)))
        this.fields.set(name, (this.fields.get(name) ?? new Stored()).add(value));
    }
    return this.fields.get(step);
  }

  has(value: Json): boolean {
    return this.scalars.has(value);
  }
}

/**
 * What a schema was run over. In `mixed`, stored values stand beside the input, and may have overridden input that is
 * missing from the output. `stable` is input whose output the schema leaves as it is, so that a second run does no harm.
 */
export type Mixture = 'mixed' | 'input' | 'stable';

/** The path of a value that `output` changes or drops, although it may be a stored one. An output may add fields. */
export function firstHarmed(
  value: Json | undefined,
  output: Json | undefined,
  effect: Effect | undefined,
  stored: Stored | undefined,
  mixture: Mixture,
): Step[] | undefined {
  if (value === undefined || equal(value, output)) return undefined;
  // A new field that the schema does not know is dropped, unless it may be the only copy of something stored.
  if (output === undefined && !stored && effect && !(effect instanceof Map)) return undefined;
  const isInput = effect === 'given' || effect === 'edited';
  if (typeof value !== 'object' || value === null) {
    const isSafe = effect === 'given' || !stored?.has(value) || (mixture === 'stable' && output !== undefined);
    return isInput && isSafe ? undefined : [];
  }
  const fits = isArray(value) ? isArray(output) && output.length === value.length : isObject(output);
  if (!fits && isArray(output) && mixture === 'stable') return undefined;
  if ((!fits && !isInput) || (isAddition(effect) && effect.compares)) return [];
  const inner = mixture === 'mixed' && (effect === 'given' || isAddition(effect)) ? 'input' : mixture;
  for (const [step, part] of isArray(value) ? value.entries() : Object.entries(value)) {
    const made = isArray(output) ? output[step as number] : isObject(output) ? own(output, String(step)) : undefined;
    if (made === undefined && inner === 'mixed') return [step];
    const path = firstHarmed(part, made, effectAt(effect, step), stored?.at(step), inner);
    if (path) return [step, ...path];
  }
  return undefined;
}
