import {
  acceptCompletion,
  autocompletion,
  type Completion,
  type CompletionContext,
  type CompletionResult,
} from '@codemirror/autocomplete';
import type { Extension } from '@codemirror/state';
import { keymap } from '@codemirror/view';
import type { Output } from '../../protocol';
import { ACCUMULATORS, EXPRESSIONS, QUERY_OPERATORS, STAGES } from './operators';

type Paths = Output<'fields'>;

const STRINGS = /"[^"\\]*(?:\\.[^"\\]*)*"|'[^'\\]*(?:\\.[^'\\]*)*'/g;

/** Goes by the text alone, since what is being typed seldom parses. */
function optionsAfter(before: string, isPipeline: boolean, paths: Paths): Completion[] {
  const bare = before.replace(STRINGS, '""');
  const inString = /["']/.test(bare.replaceAll('""', ''));
  const open: string[] = [];
  for (const char of bare) {
    if (char === '{' || char === '[') open.push(char);
    else if (char === '}' || char === ']') open.pop();
  }
  const fields = (prefix: string): Completion[] =>
    paths.map(({ path, kind }) => {
      const isBare = inString || (!prefix && /^[\p{L}_][\p{L}\d_]*$/u.test(path));
      return {
        label: prefix + path,
        detail: kind,
        apply: isBare ? undefined : JSON.stringify(prefix + path),
        boost: 1,
      };
    });
  const takesExpressions = isPipeline ? !/\$match[^}]*$/.test(bare) || bare.includes('$expr') : bare.includes('$expr');
  const isName = open.at(-1) === '{' && /[{,]\s*["']?$/.test(bare);
  if (!isName) return takesExpressions ? fields('$') : [];
  if (isPipeline && open.length <= 2) return STAGES.map((label) => ({ label, detail: 'stage' }));
  const operators = new Set([...QUERY_OPERATORS, ...(takesExpressions ? [...ACCUMULATORS, ...EXPRESSIONS] : [])]);
  return [...fields(''), ...[...operators].map((label) => ({ label }))];
}

/** Completes fields and operators. Tab takes the choice, and otherwise leaves the editor as usual. */
export function completion(isPipeline: boolean, paths: () => Paths): Extension {
  const source = (context: CompletionContext): CompletionResult | null => {
    const [word = ''] =
      /[\p{L}\d_$.]*$/u.exec(context.state.sliceDoc(Math.max(0, context.pos - 200), context.pos)) ?? [];
    if (!word && !context.explicit) return null;
    const from = context.pos - word.length;
    return { from, options: optionsAfter(context.state.sliceDoc(0, from), isPipeline, paths()) };
  };
  return [autocompletion({ override: [source], icons: false }), keymap.of([{ key: 'Tab', run: acceptCompletion }])];
}
