import { type Doc, isArray, type Json } from '../../document/json';
import { BINARY } from '../collation';
import { compileQuery } from '../match';
import { type Path, someAt } from '../path';
import { EVERYTHING, isScalar } from '../selector';
import { ValueMap } from '../value-map';
import { Holding } from './budget';
import type { Scope } from './operator';
import { SLOT } from './scale';
import type { Source } from './source';

/** Finding this many documents again costs more than keeping them. */
const MANY = 32;

/** Finds the documents of a collection that have some value at a path, as a query would. */
export class Join {
  private readonly field: string;
  private readonly indexed: boolean;
  private readonly holding: Holding;
  /** What was found for single values, where that was many. */
  private readonly kept: ValueMap<Doc[]>;
  private readonly arrays = new Set<readonly Doc[]>();
  private hashed: { docs: Doc[]; holders: ValueMap<number[]> } | undefined;

  constructor(
    private readonly source: Source,
    private readonly path: Path,
    private readonly scope: Scope,
  ) {
    this.field = path.join('.');
    this.indexed = scope.collation === BINARY && source.hasIndexOn(this.field);
    this.holding = new Holding(scope.budget);
    this.kept = new ValueMap(scope.collation);
  }

  /** In insertion order. For one value that many have, it is the same array each time. */
  find(values: readonly Json[]): readonly Doc[] {
    const only = values.length === 1 ? values[0] : undefined;
    const known = only === undefined ? undefined : this.kept.get(only);
    if (known) return known;
    // An object is data here, and no index could look it up.
    const docs =
      this.indexed && values.every(isScalar)
        ? this.source.select(compileQuery({ [this.field]: { $in: values } }))
        : this.fromHash(values);
    if (only === undefined || docs.length < MANY) return docs;
    this.holding.add(only, docs.length * SLOT);
    this.arrays.add(docs);
    return this.kept.ensure(only, () => docs);
  }

  /** Whether `find` will give this very array again. */
  keeps(docs: readonly Doc[]): boolean {
    return this.arrays.has(docs);
  }

  private fromHash(values: readonly Json[]): Doc[] {
    this.hashed ??= this.hash();
    const { docs, holders } = this.hashed;
    const lists = [...new Set(values.map((value) => holders.get(value) ?? []))];
    const positions = lists.length === 1 ? (lists[0] as number[]) : [...new Set(lists.flat())].sort((a, b) => a - b);
    return positions.map((position) => docs[position] as Doc);
  }

  /** Reads the collection once, for a field that has no index. */
  private hash(): NonNullable<Join['hashed']> {
    const docs = this.source.select(EVERYTHING);
    const holders = new ValueMap<number[]>(this.scope.collation);
    for (const [position, doc] of docs.entries()) {
      const enter = (value: Json | undefined): false => {
        const list = holders.ensure(value ?? null, () => [position]);
        if (list.at(-1) !== position) list.push(position);
        this.holding.add(null, list.length > 1 ? SLOT : 8 * SLOT);
        return false;
      };
      someAt(doc, this.path, (value) => enter(value) || (isArray(value) && value.some(enter)), enter);
    }
    return { docs, holders };
  }
}
