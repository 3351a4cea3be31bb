import { isArray } from '../document/json';
import { BINARY } from './collation';
import { parsePath, someAt } from './path';
import type { Bound, Selector, Test, ValueTest } from './selector';
import { ValueMap } from './value-map';

/** So few are tested faster than they are looked up. */
export const FEW = 8;

const listsValues = ({ values, collation = BINARY }: Bound): boolean => values !== undefined && collation === BINARY;

/** The test of `$or`. Of many branches, a document is tested only by those that name a value which it has. */
export function anyOf(branches: readonly Selector[]): Test {
  if (branches.length <= FEW) return (doc) => branches.some(({ test }) => test(doc));
  const fields = new Map<string, { named: Set<unknown>; tests: ValueMap<Test[]> }>();
  for (const { field, values = [] } of branches.flatMap(({ bounds }) => bounds.filter(listsValues))) {
    if (!fields.has(field)) fields.set(field, { named: new Set(), tests: new ValueMap() });
    for (const value of values) fields.get(field)?.named.add(value);
  }
  const variety = ({ field }: Bound): number => fields.get(field)?.named.size ?? 0;
  const others: Test[] = [];
  for (const { bounds, test } of branches) {
    const [bound] = bounds.filter(listsValues).sort((a, b) => variety(b) - variety(a));
    if (!bound) others.push(test);
    for (const value of bound?.values ?? [])
      fields
        .get((bound as Bound).field)
        ?.tests.ensure(value, () => [])
        .push(test);
  }
  for (const [field, { tests }] of fields) {
    const path = parsePath(field);
    if (tests.values.length === 0) continue;
    others.push((doc) => {
      const tried = new Set<Test[]>();
      const passes: ValueTest = (value = null) => {
        const found = typeof value === 'object' && value !== null ? undefined : tests.get(value);
        return found !== undefined && tried.size < tried.add(found).size && found.some((test) => test(doc));
      };
      return someAt(doc, path, (value) => (isArray(value) ? value.some(passes) : passes(value)), passes);
    });
  }
  return (doc) => others.some((test) => test(doc));
}
