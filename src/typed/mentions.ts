import { isRecord } from '../document/json';

/** The stages that take a collection, and the option for it. Some also take one in place of their options. */
const OPTION_OF = new Map([
  ['$lookup', 'from'],
  ['$graphLookup', 'from'],
  ['$unionWith', 'coll'],
  ['$merge', 'into'],
  ['$out', ''],
]);

/** A place in a pipeline where a collection is named. */
interface Mention {
  name: string;
  writes: boolean;
  replace(collection: unknown): void;
}

/** A person gives a stage another collection by its name, where the library wants the collection itself. */
export function mentionsIn(stages: unknown): Mention[] {
  return (Array.isArray(stages) ? stages.filter(isRecord) : []).flatMap((stage) => {
    const [[kind = '', given] = []] = Object.entries(stage);
    const options = isRecord(given) ? given : undefined;
    if (kind === '$facet') return Object.values(options ?? {}).flatMap(mentionsIn);
    const option = OPTION_OF.get(kind);
    if (option === undefined) return [];
    const [holder, field] = options ? [options, option] : [stage, kind];
    const [name, writes] = [holder[field], kind === '$out' || kind === '$merge'];
    const replace = (collection: unknown): unknown => Object.assign(holder, { [field]: collection });
    return [...(typeof name === 'string' ? [{ name, writes, replace }] : []), ...mentionsIn(options?.pipeline)];
  });
}
