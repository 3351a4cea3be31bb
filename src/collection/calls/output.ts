import { type DatePaths, thawed, withDates, within } from '../../document/dates';
import type { Doc, Json } from '../../document/json';
import type { DocChange } from '../../storage/replica';

/** The form in which a handle gives out what is stored: the `dates` and `frozen` options. */
export class Output {
  /** Whether that is the stored form itself, so that nothing has to be copied. */
  readonly plain: boolean;

  constructor(
    readonly dates: DatePaths | undefined,
    private readonly frozen: boolean,
  ) {
    this.plain = frozen && !dates;
  }

  /** To the library's own code the result is still a document, although it may hold `Date`s. */
  one<V extends Json | undefined>(value: V): V {
    const { dates } = this;
    if (this.plain || value === undefined) return value;
    return (this.frozen ? withDates(value, dates as DatePaths) : thawed(value, dates)) as V;
  }

  all<V extends Json>(values: V[]): V[] {
    return this.plain ? values : values.map((value) => this.one(value));
  }

  /** For values that have other dates than the documents. */
  with(dates: DatePaths | undefined): Output {
    return new Output(dates, this.frozen);
  }

  /** For the values of a field. */
  at(path: string): Output {
    return this.dates ? this.with(within(this.dates, path.split('.'))) : this;
  }

  /** Has a function of the program's see documents in this form. */
  shownTo(predicate: unknown): unknown {
    return this.plain || typeof predicate !== 'function' ? predicate : (doc: Doc): unknown => predicate(this.one(doc));
  }

  change(change: DocChange): DocChange {
    return this.plain ? change : { ...change, doc: this.one(change.doc), previous: this.one(change.previous) };
  }
}
