import { type Doc, type Fields, isArray, isObject, isRecord, type Json, own, put } from '../../document/json';
import { now } from '../../document/shape';
import { show } from '../../errors';
import { deeper, hasOperators, invalidQuery, operand } from '../given';
import { type Context, onlyField } from '../options';
import { isDirect, type Path, parsePath } from '../path';
import type { Test } from '../selector';
import { ARITHMETIC } from './arithmetic';
import { ARRAYS } from './arrays';
import { Budget } from './budget';
import { DATES } from './dates';
import { LOGIC } from './logic';
import { OBJECTS } from './objects';
import { Call, type Cell, type Expression, isTrue, type Operator, type Result, type Scope } from './operator';
import { STRINGS } from './strings';

const OPERATORS: Record<string, Operator> = { ...LOGIC, ...ARITHMETIC, ...STRINGS, ...ARRAYS, ...OBJECTS, ...DATES };
const NAMES = Object.keys(OPERATORS);

/** A path through an array gives an array. Numbers are field names here, never positions. */
function follow(value: Result, path: Path, depth: number): Result {
  const part = path[depth];
  if (part === undefined) return value;
  if (!isArray(value)) return isObject(value) ? follow(own(value, part), path, depth + 1) : undefined;
  return value.map((item) => follow(item, path, depth)).filter((item) => item !== undefined);
}

/** Compiles MongoDB's aggregation expressions to closures. */
export class Compiler implements Scope {
  private constructor(
    readonly context: Context,
    readonly budget: Budget,
    private readonly cells: ReadonlyMap<string, Cell>,
    private depth: number,
  ) {}

  static for(context: Context, depth = 0): Compiler {
    const outer = context.within;
    if (outer) return new Compiler(context, outer.budget, outer.cells, depth);
    const variables: [string, Result][] = [['NOW', now()], ['REMOVE', undefined], ...context.variables];
    return new Compiler(context, new Budget(), new Map(variables.map(([name, value]) => [name, { value }])), depth);
  }

  get collation(): Context['collation'] {
    return this.context.collation;
  }

  get sorting(): Context['sorting'] {
    return this.context.sorting;
  }

  /** For a query inside this scope, so that its `$expr` has the same variables and budget. */
  get queryContext(): Context {
    return { ...this.context, within: this };
  }

  declare(...names: unknown[]): [Compiler, ...Cell[]] {
    const added = names.map((name): [string, Cell] => {
      if (typeof name === 'string' && /^[a-z\x80-\uffff][\w\x80-\uffff]*$/.test(name))
        return [name, { value: undefined }];
      throw invalidQuery(`${show(name)} cannot name a variable. Begin with a small letter.`);
    });
    const inner = new Compiler(this.context, this.budget, new Map([...this.cells, ...added]), this.depth);
    return [inner, ...added.map(([, cell]) => cell)];
  }

  compile(given: unknown): Expression {
    return this.nested(() => {
      if (typeof given === 'string' && given.startsWith('$')) return this.reference(given);
      if (Array.isArray(given)) return this.array(Array.from(given, (item) => this.compile(item)));
      if (hasOperators(given)) {
        const [name, argument] = onlyField(given, NAMES, 'expression operator');
        return (OPERATORS[name] as Operator)(argument, this, name);
      }
      if (isRecord(given) && typeof given.toJSON !== 'function') return this.object(given);
      const value = operand(given, 'An expression');
      return () => value;
    });
  }

  /** Counts a level of nesting while `compile` runs. */
  nested<T>(compile: (depth: number) => T): T {
    this.depth = deeper(this.depth);
    const result = compile(this.depth);
    this.depth--;
    return result;
  }

  private reference(text: string): Expression {
    if (!text.startsWith('$$')) {
      const [field, path] = [text.slice(1), parsePath(text.slice(1))];
      return isDirect(field) ? (doc) => doc[field] : (doc) => follow(doc, path, 0);
    }
    const path = parsePath(text.slice(2));
    const name = path[0] as string;
    if (name === 'ROOT' || name === 'CURRENT') return (doc) => follow(doc, path, 1);
    const cell = this.cells.get(name);
    if (!cell) throw invalidQuery(`The variable ${show(`$$${name}`)} is not defined.`);
    return () => follow(cell.value, path, 1);
  }

  private array(items: readonly Expression[]): Expression {
    const call = new Call('An array', this);
    return (doc) => call.made(items.map((item): Json => item(doc) ?? null));
  }

  private object(given: Record<string, unknown>): Expression {
    const parts = Object.entries(given).map(([field, value]) => {
      if (field.includes('.'))
        throw invalidQuery(`A field of an expression cannot have a dot, as ${show(field)} does.`);
      return { field, part: this.compile(value) };
    });
    return (doc) => {
      const result: Fields = {};
      for (const { field, part } of parts) {
        const value = part(doc);
        if (value !== undefined) put(result, field, value);
      }
      this.budget.spend(parts.length);
      return this.budget.checked(result);
    };
  }
}

/** The test of `$expr`. Outside a pipeline, each document has a budget of its own. */
export function compileExpr(given: unknown, context: Context, depth: number): Test {
  const compiler = Compiler.for(context, depth);
  const expression = compiler.compile(given);
  const alone = !context.within;
  return (doc: Doc) => {
    if (alone) compiler.budget.reset();
    return isTrue(expression(doc));
  };
}
