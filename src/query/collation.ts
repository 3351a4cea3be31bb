import { messageOf, show } from '../errors';
import { type CompareText, compareText } from './compare';
import { placeOf } from './far-dates';
import { checkOptions, invalidQuery } from './given';

/** A collation as it is stored with an index: with nothing that is the default. */
export interface CollationSpec {
  readonly locale: string;
  readonly strength?: 1 | 2 | 3 | 4 | 5;
  readonly caseLevel?: boolean;
  readonly caseFirst?: 'upper' | 'lower' | 'off';
  readonly numericOrdering?: boolean;
}

/** A way to compare text. Equal ones are the same object. */
export interface Collation {
  readonly spec: CollationSpec | undefined;
  readonly compare: CompareText;
  /** Set if there is no such language, so that text is compared as in the machine's own. */
  readonly madeUp?: boolean;
}

export const BINARY: Collation = { spec: undefined, compare: compareText };
export const COLLATION_OPTIONS = ['locale', 'strength', 'caseLevel', 'caseFirst', 'numericOrdering'];

/** Held weakly, since a locale may come from a request. */
const known = new Map<string, WeakRef<Collation>>();
const forget = new FinalizationRegistry<string>((id) => known.get(id)?.deref() ?? known.delete(id));

function create(spec: CollationSpec): Collation {
  const { locale, strength, caseLevel, caseFirst, numericOrdering } = spec;
  const ignoringCase = strength === 1 ? 'base' : strength === 2 ? 'accent' : 'variant';
  try {
    const tag = locale.replaceAll('_', '-');
    const { compare } = new Intl.Collator(tag, {
      sensitivity: !caseLevel ? ignoringCase : strength === 1 ? 'case' : 'variant',
      caseFirst: (caseFirst === 'off' ? 'false' : caseFirst) as Intl.CollatorOptions['caseFirst'],
      numeric: Boolean(numericOrdering),
    });
    const isKnown = Intl.Collator.supportedLocalesOf(tag).length + Intl.NumberFormat.supportedLocalesOf(tag).length > 0;
    return { spec, compare: (a, b) => compare(placeOf(a), placeOf(b)), madeUp: !isKnown && !/^und\b/.test(tag) };
  } catch (error) {
    throw invalidQuery(`The collation is not valid: ${messageOf(error)}.`);
  }
}

/** `also` names options that the caller has dealt with, for the message. */
export function parseCollation(given: unknown, also: readonly string[] = []): Collation {
  const options = checkOptions(given, [...COLLATION_OPTIONS, ...also], 'The collation');
  const { locale, strength = 3, caseLevel, caseFirst, numericOrdering } = options;
  if (given === undefined || locale === 'simple') return BINARY;
  if (typeof locale !== 'string') throw invalidQuery("The collation needs a locale, such as 'en'.");
  if (![1, 2, 3, 4, 5].includes(strength as number)) throw invalidQuery('The collation strength must be 1 to 5.');
  const id = JSON.stringify({
    locale,
    strength: strength === 3 ? undefined : strength,
    caseLevel: caseLevel ? true : undefined,
    caseFirst: caseFirst === undefined ? undefined : String(caseFirst),
    numericOrdering: numericOrdering ? true : undefined,
  });
  const found = known.get(id)?.deref();
  if (found) return found;
  const collation = create(Object.freeze(JSON.parse(id)));
  known.set(id, new WeakRef(collation));
  forget.register(collation, id);
  return collation;
}

/** A stored index may have such a collation, and has to open, so `parseCollation` lets it pass. */
export function refuseMadeUp(collation: Collation): Collation {
  if (!collation.madeUp) return collation;
  throw invalidQuery(`There is no locale ${show(collation.spec?.locale)}. Give a code such as 'en' or 'sv'.`);
}
