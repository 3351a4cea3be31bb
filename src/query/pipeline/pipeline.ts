import type { Doc } from '../../document/json';
import { invalidQuery, listOperand, startCompiling } from '../given';
import { type Context, onlyField } from '../options';
import type { Room } from '../room';
import { allOf, EVERYTHING, type Selector } from '../selector';
import type { Order } from '../sort';
import { misplacedText, type TextSearch } from '../text';
import { Compiler } from './expression';
import { flowThrough, type Stage } from './flow';
import { compileLet } from './lookup';
import { type MakeReshape, RESHAPERS } from './reshape';
import { SLOT } from './scale';
import type { MakeStage, Pipeline, Resolve, Source, Surroundings } from './source';
import { STAGES } from './stages';

/** The last two write, and whoever runs a pipeline takes one of those off its end. */
const NAMES = [...Object.keys(STAGES), '$out', '$merge'];

function compileStage(given: unknown, compiler: Compiler, around: Surroundings): Stage {
  const [name, argument] = onlyField(given, NAMES, 'stage');
  const make: MakeStage | undefined = STAGES[name as keyof typeof STAGES];
  if (!make) throw invalidQuery(`${name} can only be the last stage, and not in a pipeline inside another.`);
  return make(argument, compiler, name, around);
}

function allMatch(selectors: readonly Selector[]): Selector {
  const [first = EVERYTHING, ...others] = selectors;
  if (others.length === 0) return first;
  if (first.text)
    return { ...first, text: { ...first.text, others: allOf([first.text.others, allMatch(others).test]) } };
  return {
    test: allOf(selectors.map(({ test }) => test)),
    bounds: selectors.flatMap(({ bounds }) => bounds),
    choices: selectors.flatMap(({ choices }) => choices ?? []),
    exact: selectors.every(({ exact }) => exact),
  };
}

/** What a stage makes of one document has that document's text score. */
function keepingScores(stage: Stage, { scores }: TextSearch): Stage {
  const { each } = stage;
  if (!each) return stage;
  return {
    ...stage,
    each(emit, pk) {
      let score: number | undefined;
      const take = each((made) => {
        if (score !== undefined) scores.set(made, score);
        return emit(made);
      }, pk);
      return (doc) => {
        score = scores.get(doc);
        return take(doc);
      };
    },
  };
}

function compileStages(given: unknown, compiler: Compiler, around: Surroundings): Pipeline {
  const { budget } = compiler;
  const { text: outer } = compiler;
  const stages = listOperand(given, 'A pipeline').map((each, position) => {
    const stage = compiler.nested(() => compileStage(each, compiler, around));
    if (stage.match?.text) compiler.text = position === 0 ? stage.match.text : misplacedText();
    return compiler.text ? keepingScores(stage, compiler.text) : stage;
  });
  compiler.text = outer;
  const matches: Selector[] = [];
  let [skip, limit, taken] = [0, Infinity, 0];
  let order: Order | undefined;
  for (const stage of stages) {
    const whole = skip === 0 && limit === Infinity;
    if (stage.match && whole) matches.push(stage.match);
    else if (stage.order && whole && !order) order = stage.order;
    else if (stage.skip !== undefined) [skip, limit] = [skip + stage.skip, Math.max(0, limit - stage.skip)];
    else if (stage.limit) limit = Math.min(limit, stage.limit);
    else break;
    taken++;
  }
  const [selector, counted] = [allMatch(matches), stages[taken]?.counted];
  const rest = flowThrough(stages.slice(counted ? taken + 1 : taken), budget);
  const run = (source: Source): readonly Doc[] => {
    if (counted) return rest(counted(Math.min(limit, source.count(selector) - skip)), '');
    const docs = source.select(selector, limit, order, skip);
    budget.expect(docs.length * SLOT);
    return rest(docs, source.pk);
  };
  return { run, over: flowThrough(stages, budget) };
}

/** The result is for one run. With `toStore`, it needs room for a copy of the results that shares nothing. */
export function compilePipeline(
  given: unknown,
  context: Context,
  resolve: Resolve,
  toStore?: Room,
): (source: Source) => Doc[] {
  startCompiling();
  const compiler = Compiler.for(context);
  const { budget } = compiler;
  const allowing = (source: Source): Source => {
    budget.allowFor(source.size);
    return source;
  };
  const around: Surroundings = {
    resolve: (from, subject) => allowing(resolve(from, subject)),
    compile: (stages, inner) => inner.nested(() => compileStages(stages, inner, around)),
  };
  const { run } = compileStages(given, compiler, around);
  return (source) => {
    const docs = run(allowing(source));
    toStore?.expect(docs.reduce((sum, doc) => sum + budget.sizeOf(doc), 0));
    return Object.isFrozen(docs) ? [...docs] : (docs as Doc[]);
  };
}

/** Gives the next version of a document, and takes the memory that it adds from `room`. */
export type Rewriter = (doc: Doc, pk: string, room?: Room, incoming?: Doc) => Doc;

/** `variables` are those of `$merge`, which are worked out from the `incoming` document. */
export function compileUpdatePipeline(given: readonly unknown[], context: Context, variables?: unknown): Rewriter {
  if (given.length === 0) throw invalidQuery('An update that is a pipeline needs at least one stage.');
  const [compiler, setVariables] = compileLet(variables, Compiler.for(context), '$merge');
  const { budget } = compiler;
  const stages = Array.from(given, (stage) => {
    const [name, argument] = onlyField(stage, Object.keys(RESHAPERS), 'stage of an update');
    const make: MakeReshape = RESHAPERS[name as keyof typeof RESHAPERS];
    return make(argument, compiler, name);
  });
  return (doc, pk, room, incoming) => {
    budget.reset();
    if (incoming) setVariables(incoming);
    const mark = budget.loose;
    const result = stages.reduce((edited, stage) => budget.settle(mark, stage(edited, pk)), doc);
    room?.take(budget.loose);
    return result;
  };
}
