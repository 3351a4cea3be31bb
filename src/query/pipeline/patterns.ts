import type { Doc } from '../../document/json';
import { isRegExp } from '../given';
import { compileRegex, isMatch, nextMatch } from '../regex';
import { itself } from '../value-map';
import { Call, isNull, namedIn, type Operator, type Result } from './operator';
import { countPoints, detached, unitsAt } from './text';

/** For finding one match after another. With the u flag none is half a character, but not every pattern allows it. */
function forFinding(pattern: RegExp): RegExp {
  try {
    return new RegExp(pattern, `${pattern.flags}gu`);
  } catch {
    return new RegExp(pattern, `${pattern.flags}g`);
  }
}

/** `none` is the result if the input or the pattern is null. */
function matching(
  none: Result,
  apply: (text: string, pattern: RegExp, call: Call) => Result,
  prepare = forFinding,
): Operator {
  return (given, scope, name) => {
    const { input, regex, options } = namedIn(given, name, 'input regex options?');
    const [call, text, flags] = [new Call(name, scope), scope.compile(input), scope.compile(options ?? '')];
    const source = isRegExp(regex) ? () => regex : scope.compile(regex);
    let last: { pattern: unknown; letters: Result; compiled: RegExp } | undefined;
    return (doc) => {
      const [value, pattern, letters] = [text(doc), source(doc), flags(doc) ?? ''];
      const subject = isNull(value) ? undefined : call.text(value);
      if (pattern === null || pattern === undefined) return none;
      if (last?.pattern !== pattern || last.letters !== letters) {
        last = { pattern, letters, compiled: prepare(compileRegex(pattern, letters)) };
      }
      last.compiled.lastIndex = 0;
      return subject === undefined ? none : apply(subject, last.compiled, call);
    };
  };
}

function* matchesIn(text: string, pattern: RegExp): Generator<Doc> {
  let [counted, idx] = [0, 0];
  do {
    const found = nextMatch(pattern, text);
    if (!found) return;
    const [match, ...groups] = found;
    idx += countPoints(text.slice(counted, found.index));
    counted = found.index;
    if (match === '') pattern.lastIndex += unitsAt(text, counted);
    yield {
      match: detached(match),
      idx,
      captures: groups.map((group) => (group === undefined ? null : detached(group))),
    };
  } while (pattern.lastIndex < text.length);
}

export const PATTERNS = {
  $regexMatch: matching(false, (text, pattern) => isMatch(pattern, text), itself),
  $regexFind: matching(null, (text, pattern) => matchesIn(text, pattern).next().value ?? null),
  $regexFindAll: matching(Object.freeze([]), (text, pattern, { scope: { budget } }) =>
    Array.from(matchesIn(text, pattern), (found) => budget.settle(budget.loose, found, true)),
  ),
} satisfies Record<string, Operator>;
