import { type Doc, type Fields, isArray, isObject, isRecord, type Json, own, put } from '../../document/json';
import { now } from '../../document/shape';
import { show } from '../../errors';
import { deeper, hasOperators, invalidQuery, operand } from '../given';
import { type Context, onlyField } from '../options';
import { isDirect, type Path, parsePath } from '../path';
import type { Test } from '../selector';
import { asksForMeta, compileScore, type TextSearch } from '../text';
import { ACCUMULATING } from './accumulators';
import { ARITHMETIC } from './arithmetic';
import { ARRAYS } from './arrays';
import { Budget } from './budget';
import { CONVERSIONS } from './conversions';
import { DATES } from './dates';
import { LOGIC } from './logic';
import { LOOPS } from './loops';
import { OBJECTS } from './objects';
import { type Cell, type Expression, isTrue, type Operator, type Result, type Scope } from './operator';
import { PATTERNS } from './patterns';
import { DOCUMENT, Reuse } from './reuse';
import { SETS } from './sets';
import { STRINGS } from './strings';

/** The strings that these give are those that they were given, and so take no more memory. */
const PASSING_TEXT_ON = { ...LOGIC, ...ARRAYS, ...LOOPS, ...SETS, ...OBJECTS, ...ACCUMULATING };
export const OPERATORS = { ...PASSING_TEXT_ON, ...ARITHMETIC, ...STRINGS, ...PATTERNS, ...DATES, ...CONVERSIONS };
const NAMES = Object.keys(OPERATORS);

/** A path through an array gives an array of what its objects have. Numbers are field names here, never positions. */
function follow(value: Result, path: Path, depth: number): Result {
  const part = path[depth];
  if (part === undefined) return value;
  if (!isArray(value)) return isObject(value) ? follow(own(value, part), path, depth + 1) : undefined;
  return value
    .map((item) => (isObject(item) ? follow(item, path, depth) : undefined))
    .filter((item) => item !== undefined);
}

/** What all the scopes of one pipeline or expression have in common. */
interface Shared {
  readonly budget: Budget;
  /** The variables that never change. */
  readonly constants: ReadonlyMap<string, Result>;
  /** What has been read, and what is reused, by the expressions that are being compiled. */
  readonly reads: Cell[];
  readonly reused: Reuse[];
  /** The `$text` that the documents come from, while the stages after it are being compiled. */
  text?: TextSearch;
}

interface Variables {
  readonly cells: ReadonlyMap<string, Cell>;
  readonly outer: Variables | undefined;
  readonly level: number;
  /** Those that change the most often. What reads none of them is worth reusing. */
  readonly changing: readonly Cell[];
}

/** Compiles MongoDB's aggregation expressions to closures. */
export class Compiler implements Scope {
  readonly budget: Budget;

  private constructor(
    readonly context: Context,
    private readonly shared: Shared,
    private readonly variables: Variables,
    private depth: number,
  ) {
    this.budget = shared.budget;
  }

  static for(context: Context, depth = 0): Compiler {
    const outer = context.within;
    if (outer) return new Compiler(context, outer.shared, outer.variables, depth);
    const constants = new Map<string, Result>([['NOW', now()], ['REMOVE', undefined], ...context.variables]);
    const variables = { cells: new Map(), outer: undefined, level: 0, changing: [DOCUMENT] };
    return new Compiler(context, { budget: new Budget(), constants, reads: [], reused: [] }, variables, depth);
  }

  get collation(): Context['collation'] {
    return this.context.collation;
  }

  get sorting(): Context['sorting'] {
    return this.context.sorting;
  }

  get text(): TextSearch | undefined {
    return this.shared.text;
  }

  set text(text: TextSearch | undefined) {
    this.shared.text = text;
  }

  /** For a query inside this scope, so that its `$expr` has the same variables and budget. */
  get queryContext(): Context {
    return { ...this.context, within: this };
  }

  declare(names: readonly unknown[], loops = false): [Compiler, Cell[]] {
    const { variables: outer } = this;
    const level = outer.level + 1;
    const added = names.map((name): [string, Cell] => {
      if (typeof name === 'string' && /^([a-z\x80-\uffff][\w\x80-\uffff]*|CURRENT)$/.test(name))
        return [name, { value: undefined, level }];
      throw invalidQuery(`${show(name)} cannot name a variable. Begin with a small letter.`);
    });
    const cells = added.map(([, cell]) => cell);
    const variables = { cells: new Map(added), outer, level, changing: loops ? cells : outer.changing };
    return [new Compiler(this.context, this.shared, variables, this.depth), cells];
  }

  /** Notes that what is being compiled depends on a cell. */
  reading(cell: Cell): void {
    this.shared.reads.push(cell);
  }

  watching<T>(compile: () => T): [T, readonly Cell[]] {
    const { reads } = this.shared;
    const start = reads.length;
    const result = compile();
    const read = [...new Set(reads.splice(start))].filter(({ level }) => level <= this.variables.level);
    for (const cell of read) reads.push(cell);
    return [result, read];
  }

  compile(given: unknown): Expression {
    return this.nested(() => {
      if (typeof given === 'string' && given.startsWith('$')) {
        return given.includes('.') ? this.counted(false, () => this.reference(given)) : this.reference(given);
      }
      if (Array.isArray(given)) return this.counted(false, () => this.array(given));
      if (asksForMeta(given)) {
        this.reading(DOCUMENT);
        return compileScore(given, this.text);
      }
      if (hasOperators(given)) {
        const [name, argument] = onlyField(given, NAMES, 'expression operator');
        const operator: Operator = OPERATORS[name as keyof typeof OPERATORS];
        return this.counted(!(name in PASSING_TEXT_ON), () => operator(argument, this, name));
      }
      if (isRecord(given) && typeof given.toJSON !== 'function') return this.counted(false, () => this.object(given));
      const value = operand(given, 'An expression');
      return () => value;
    });
  }

  /** The value of an expression that has to be the same for every document. */
  constant(given: unknown, subject: string): Json {
    const [expression, reads] = this.watching(() => this.compile(given));
    if (reads.length > 0) throw invalidQuery(`${subject} must be constant, and cannot read a field or a variable.`);
    return expression({}) ?? null;
  }

  /** Counts a level of nesting while `compile` runs. */
  nested<T>(compile: (depth: number) => T): T {
    this.depth = deeper(this.depth);
    const result = compile(this.depth);
    this.depth--;
    return result;
  }

  /** Every expression that can make something goes through here, which counts its memory, and reuses it if it can. */
  private counted(newText: boolean, compile: () => Expression): Expression {
    const { budget, reused } = this.shared;
    const start = reused.length;
    const [run, inputs] = this.watching(compile);
    const expression: Expression = (doc) => budget.settle(budget.loose, run(doc), newText);
    if (this.variables.changing.some((cell) => inputs.includes(cell))) return expression;
    for (const inner of reused.splice(start))
      inner.needless = inner.inputs.length === inputs.length && inner.inputs.every((cell) => inputs.includes(cell));
    const reuse = new Reuse(expression, inputs, budget);
    reused.push(reuse);
    return reuse.run;
  }

  private cellOf(name: string): Cell | undefined {
    let variables: Variables | undefined = this.variables;
    while (variables && !variables.cells.has(name)) variables = variables.outer;
    return variables?.cells.get(name);
  }

  private reference(text: string): Expression {
    const path = text.startsWith('$$') ? parsePath(text.slice(2)) : ['CURRENT', ...parsePath(text.slice(1))];
    const [name, field] = path as [string, string?];
    const cell = this.cellOf(name) ?? (name === 'ROOT' || name === 'CURRENT' ? DOCUMENT : undefined);
    if (!cell) {
      if (!this.shared.constants.has(name)) throw invalidQuery(`The variable ${show(`$$${name}`)} is not defined.`);
      const constant = this.shared.constants.get(name);
      return () => follow(constant, path, 1);
    }
    this.reading(cell);
    if (cell !== DOCUMENT) return () => follow(cell.value, path, 1);
    return field && path.length === 2 && isDirect(field) ? (doc) => doc[field] : (doc) => follow(doc, path, 1);
  }

  private array(given: readonly unknown[]): Expression {
    const items = Array.from(given, (item) => this.compile(item));
    return (doc) => items.map((item): Json => item(doc) ?? null);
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
      return result;
    };
  }
}

/** The test of `$expr`. Outside a pipeline, each document has a budget of its own. */
export function compileExpr(given: unknown, context: Context, depth: number): Test {
  const compiler = Compiler.for(context, depth);
  const [expression, { budget }] = [compiler.compile(given), compiler];
  const alone = !context.within;
  return (doc: Doc) => {
    if (alone) budget.reset();
    return budget.settle(budget.loose, isTrue(expression(doc)));
  };
}
