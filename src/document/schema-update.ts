import { messageOf, StowError } from '../errors';
import { copyFields, copyValue } from './copy';
import { type DatePaths, thawed } from './dates';
import {
  type Effect,
  earlierItems,
  effectAt,
  firstHarmed,
  givesInput,
  isAddition,
  type Mixture,
  type Step,
  Stored,
} from './effects';
import { type Doc, equal, type Fields, isArray, isObject, type Json, own, put } from './json';
import { type Checker, type Issue, type Result, refusal, type Schema, validate, validateDocument } from './schema';
import { type ArrayParts, alone, fieldOf, type ObjectParts, type Parts, partsOf, type Rule } from './schema-parts';
import type { Shape } from './shape';

/**
 * An updated document mixes a schema's input with its output, and a schema takes only input. So the schema is taken
 * apart as far as the update reaches, and each changed part is run alone. A part that cannot be taken apart is run
 * whole, and its output counts only if it has changed nothing but input. Otherwise the update is refused.
 */

type Value = Json | undefined;

interface Where {
  path: readonly Step[];
  /** The dates within the value. */
  dates: DatePaths | undefined;
}

/** A place in the document, and how to check a value for it. The paths of issues start at the object or array around it. */
interface Place extends Where {
  schema: Schema | undefined;
  check(value: Value): Result;
}

const WAY_OUT =
  "Give the field's input with $set, or the whole input with replaceOne, or change stored documents in a migration.";

function fieldPlace(parts: ObjectParts, { path, dates }: Where, name: string): Place {
  const check = (value: Value): Result => {
    const result = validate(alone(parts, name), value === undefined ? {} : { [name]: value }, dates);
    if (result.issues) return result;
    const renames = Object.keys(result.value as Doc).some((key) => key !== name);
    if (renames) return { issues: [{ message: 'the schema would store this field under another name', path: [name] }] };
    return { value: own(result.value as Doc, name) };
  };
  return { path: [...path, name], dates: dates?.fields.get(name), schema: fieldOf(parts, name), check };
}

function itemPlace({ item }: ArrayParts, { path, dates }: Where, position: number): Place {
  const check = (value: Value): Result => {
    const result = validate(item, value as Json, dates);
    return result.issues ? { issues: result.issues.map((issue) => under([position], issue)) } : result;
  };
  return { path: [...path, position], dates, schema: item, check };
}

const under = (path: readonly Step[], issue: Issue): Issue => ({
  ...issue,
  message: issue.message,
  path: [...path, ...(issue.path ?? [])],
});

const asJson = (output: unknown): Value =>
  output === undefined ? output : copyValue(output, "The schema's output", 'INVALID_DOCUMENT');

/** The output for a value that is only being tried, and that the schema's own functions need not expect. */
function attempt({ check }: Place, value: Value): { output: unknown; json: Value } | undefined {
  try {
    const result = check(value);
    return result.issues ? undefined : { output: result.value, json: asJson(result.value) };
  } catch {
    return undefined;
  }
}

/** A copy of a stored value as a rule would see it on an insert: with each `Date` a `Date`, and no unknown fields. */
function revived(place: Place, value: Json): unknown {
  const parts = place.schema && partsOf(place.schema);
  if (parts && 'item' in parts && isArray(value))
    return value.map((item, i) => revived(itemPlace(parts, place, i), item));
  if (parts && 'fields' in parts && isObject(value)) {
    const fields = Object.entries(value).map(([name, part]) => [name, revived(fieldPlace(parts, place, name), part)]);
    return Object.fromEntries(fields.filter(([, part]) => part !== undefined));
  }
  const tried = attempt(place, value);
  if (tried && equal(tried.json, value)) return tried.output;
  return place.schema ? thawed(value, place.dates) : undefined;
}

const applyRules = (rules: readonly Rule[], value: unknown): Result =>
  rules.reduce((result: Result, rule) => (result.issues ? result : rule(result.value)), { value });

class Revision {
  readonly issues: Issue[] = [];
  /** Whether an issue may come from a stored value, rather than from the caller's input. */
  needsAdvice = false;
  private readonly stored: Stored;

  constructor(
    previous: Doc,
    private readonly pk: string,
  ) {
    this.stored = new Stored().add(previous);
  }

  /** What to store at a place that held `was`, and where the update has left `value`. */
  at(place: Place, value: Value, was: Value, effect: Effect | undefined): Value {
    if (equal(value, was) && !(place.schema && givesInput(effect))) return value;
    const parts = place.schema && partsOf(place.schema);
    const isBuilt = was === undefined && typeof effect === 'object';
    const count = this.issues.length;
    let result: Json;
    if (!parts || effect === 'given') return this.whole(place, value, was, effect);
    if ('fields' in parts && isObject(value) && (isObject(was) || isBuilt))
      result = this.fields(parts, place, value, was as Doc | undefined, effect);
    else if ('item' in parts && isArray(value) && (isArray(was) || isBuilt))
      result = this.items(parts, place, value, was as Json[] | undefined, effect);
    else return this.whole(place, value, was, effect);
    if (this.issues.length === count && parts.rules.length > 0) this.rules(parts, place, result);
    return result;
  }

  private fields(parts: ObjectParts, where: Where, value: Doc, was: Doc | undefined, effect?: Effect): Doc {
    const result: Fields = {};
    for (const name of new Set([...Object.keys(value), ...Object.keys(parts.fields)])) {
      const place = fieldPlace(parts, where, name);
      const [part, before] = [own(value, name), was && own(was, name)];
      let made: Value;
      if (where.path.length === 0 && name === this.pk && name) made = part;
      else if (part !== undefined) made = this.at(place, part, before, effectAt(effect, name));
      // A field that was missing already gets its default if it has one, and is no reason to refuse.
      else if (was && before === undefined) made = attempt(place, undefined)?.json;
      else made = this.whole(place, undefined, before, 'given');
      if (made !== undefined) put(result, name, made);
    }
    return result;
  }

  private items(parts: ArrayParts, where: Where, value: readonly Json[], was?: Json[], effect?: Effect): Json {
    if (isAddition(effect)) {
      const end = was?.length ?? 0;
      const input = (item: Json, i: number): Json => this.run(itemPlace(parts, where, end + i), item)?.output ?? null;
      return effect.redo(was, effect.items.map(input));
    }
    const earlier = effect instanceof Map ? was : earlierItems(value, was ?? []);
    return value.map((item, i) => this.at(itemPlace(parts, where, i), item, earlier?.[i], effectAt(effect, i)) ?? null);
  }

  /** Rules are tested on what will be stored, so they hold even where a field has an old problem. */
  private rules({ rules }: Parts, place: Place, value: Json): void {
    const output = revived(place, value);
    try {
      const before = asJson(output);
      const result = applyRules(rules, output);
      if (result.issues) for (const issue of result.issues) this.issues.push(under(place.path, issue));
      else if (!equal(asJson(result.value), before)) this.cannotTell(place.path, 'a rule would change this value');
    } catch (error) {
      this.cannotTell(place.path, `a rule failed on the stored values (${messageOf(error)})`);
    }
  }

  private whole(place: Place, value: Value, was: Value, effect: Effect | undefined): Value {
    const ran = this.run(place, value, effect === 'given');
    if (!ran) return value;
    const { output } = ran;
    if (equal(value, output)) return output;
    // A schema that takes anything replaces a bad value instead of refusing it, so passing it proves nothing.
    if (effect === 'computed' && typeof value !== 'object' && typeof value === typeof output && !attempt(place, {}))
      return value;
    const stored = place.path.reduce((at: Stored | undefined, step) => at?.at(step), this.stored);
    const harm = (mixture: Mixture): Step[] | undefined => firstHarmed(value, output, effect, stored, mixture);
    let path = harm(was === undefined ? 'input' : 'mixed');
    if (path && effect === 'given' && equal(attempt(place, output)?.json, output)) path = harm('stable');
    if (path) this.cannotTell([...place.path, ...path], 'the schema would change or drop what may be a stored value');
    return output;
  }

  private run({ path, check }: Place, value: Value, isInput = true): { output: Value } | undefined {
    let result: Result;
    try {
      result = check(value);
    } catch (error) {
      if (isInput || error instanceof StowError) throw error;
      return void this.cannotTell(path, `the schema failed on the stored values (${messageOf(error)})`);
    }
    if (!result.issues) return { output: asJson(result.value) };
    for (const issue of result.issues) this.issues.push(under(path.slice(0, -1), issue));
    if (result.issues.length === 0) this.cannotTell(path, 'the schema gave no reason');
    this.needsAdvice ||= !isInput;
    return undefined;
  }

  private cannotTell(path: Place['path'], message: string): void {
    this.issues.push({ path, message });
    this.needsAdvice = true;
  }
}

/** Runs the schema of an object as if it did not have one of its fields. */
function validateWithout({ fields, only, rules }: ObjectParts, name: string, value: Doc, dates?: DatePaths): Result {
  const { [name]: _, ...others } = fields;
  const result = validate(only(others), value, dates);
  return result.issues ? result : applyRules(rules, result.value);
}

/**
 * Checks the next version of a document, and gives what is to be stored for it. The id stays as it is. It is kept from
 * a schema that refuses it, since it may be a generated one, or one that a strict schema does not mention.
 */
export function conformUpdate(checker: Checker, shape: Shape, doc: Doc, previous: Doc, effect: Effect): Doc {
  const { pk } = shape.fields;
  const [content, was, id] = [shape.content(doc), shape.content(previous), shape.idOf(previous)];
  const { schema, dates } = checker;
  const top: Where = { path: [], dates };
  const parts = partsOf(schema);
  let run = (value: Doc): Result =>
    validateDocument(checker, value, pk, () => !parts && !!validate(schema, was, dates).issues);
  if (id !== undefined) {
    if (own(content, pk) !== undefined && content[pk] !== id) throw shape.keyChanged(previous);
    put<Json>(content, pk, id);
    if (parts && 'fields' in parts && !attempt(fieldPlace(parts, top, pk), id)) {
      for (const version of [content, was]) delete version[pk];
      if (Object.hasOwn(parts.fields, pk)) run = (value) => validateWithout(parts, pk, value, dates);
    }
  }
  const check = (value: Value): Result => {
    const result = run(value as Doc);
    if (result.issues) return result;
    return { value: { ...copyFields(result.value, "The schema's output"), ...(id !== undefined && { [pk]: id }) } };
  };
  const done = effect instanceof Map ? new Map([...effect].filter(([name]) => !shape.managed.includes(name))) : effect;
  const revision = new Revision(was, pk);
  const result = revision.at({ ...top, schema, check }, content, was, done);
  if (revision.issues.length > 0) throw refusal(revision.issues, shape, revision.needsAdvice ? WAY_OUT : '');
  return result as Doc;
}
