import { show, suggest } from '../../errors';
import { checkOptions, invalidQuery } from '../../query/given';
import { languageNames, languageOf } from './languages';

const MOST_WEIGHT = 99_999;

/** Checks the options of a text index, and gives them as they are stored. */
export function parseTextOptions(
  fields: readonly string[],
  given: unknown,
  language: unknown = 'english',
): { weights: Record<string, number>; default_language: string } {
  if (fields.some((field) => field.includes('$**')))
    throw invalidQuery('A text index has no wildcard. Name its fields.');
  const named = new Map(Object.entries(checkOptions(given, fields, 'weights')));
  const weights = fields.map((field): [string, number] => {
    const weight = (named.get(field) ?? 1) as number;
    if (Number.isInteger(weight) && weight >= 1 && weight <= MOST_WEIGHT) return [field, weight];
    throw invalidQuery(
      `The weight of ${show(field)} must be a whole number from 1 to ${MOST_WEIGHT}, not ${show(weight)}.`,
    );
  });
  const name = languageOf(language);
  if (name) return { weights: Object.fromEntries(weights), default_language: name };
  const names = languageNames();
  throw invalidQuery(
    `There is no language ${show(language)}.${suggest(String(language), names) || ` Choose from ${names.join(', ')}.`}`,
  );
}
