import { Command } from 'commander';
import type { Stage } from '../../collection/types/query';
import { isArray, isObject, type Json } from '../../document/json';
import { examples, using } from '../arguments';
import { printDocuments } from '../output';
import { parseObjects } from '../typed-json';

/** The `$lookup` stages that name a collection, at any depth. */
function lookupsIn(stages: Json | undefined): { from: unknown }[] {
  return (isArray(stages) ? stages : []).flatMap((stage) => {
    const lookup = isObject(stage) ? stage.$lookup : undefined;
    if (!isObject(lookup)) return [];
    return [...(typeof lookup.from === 'string' ? [lookup as { from: string }] : []), ...lookupsIn(lookup.pipeline)];
  });
}

export const aggregate = new Command('aggregate')
  .description('print the results of a pipeline')
  .argument('<name>')
  .argument('<pipeline>', 'an array of stages; here, the from of $lookup is the name of a collection')
  .action(async (name: string, text: string) => {
    const pipeline = structuredClone(parseObjects(text, 'The pipeline'));
    const run = ([lookup, ...rest]: { from: unknown }[]): Promise<void> =>
      using(aggregate, (lookup?.from as string | undefined) ?? name, 'read', ({ core, collection }) => {
        if (!lookup)
          return printDocuments(
            aggregate,
            collection.aggregate(pipeline as object as Stage[]),
            core.table.shape.fields,
          );
        lookup.from = collection;
        return run(rest);
      });
    await run(lookupsIn(pipeline));
  });

examples(
  aggregate,
  `stowdb aggregate orders '[{$group: {_id: "$city", total: {$sum: "$total"}}}, {$sort: {total: -1}}]'`,
);
