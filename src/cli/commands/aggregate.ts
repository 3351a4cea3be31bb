import { Command } from 'commander';
import type { Stage } from '../../collection/types/pipeline';
import type { Opened } from '../../transfer/with-collection';
import { mentionsIn } from '../../typed/mentions';
import { examples, using } from '../arguments';
import { printDocuments } from '../output';
import { parseObjects } from '../typed-json';

export const aggregate = new Command('aggregate')
  .description('print the results of a pipeline, or store them with $out or $merge')
  .argument('<name>')
  .argument('<pipeline>', 'an array of stages; here, a stage gives another collection by its name')
  .action(async (name: string, text: string) => {
    const pipeline = structuredClone(parseObjects(text, 'The pipeline'));
    const mentions = mentionsIn(pipeline);
    const read = new Set([name, ...mentions.filter(({ writes }) => !writes).map((each) => each.name)]);
    const target = mentions.find(({ writes }) => writes)?.name;
    // Each is opened once, so that a pipeline which reads its target is seen to.
    const run = async ([next, ...rest]: string[], source?: Opened): Promise<void> => {
      if (next === undefined) {
        const { collection, core } = source as Opened;
        const results = await collection.aggregate(pipeline as object as Stage[]);
        return target === undefined ? printDocuments(aggregate, results, core.table.shape.fields) : undefined;
      }
      return using(aggregate, next, next !== target ? 'read' : read.has(next) ? 'write' : 'create', (opened) => {
        for (const mention of mentions) if (mention.name === next) mention.replace(opened.collection);
        return run(rest, source ?? opened);
      });
    };
    await run([...new Set([...read, target ?? name])]);
  });

examples(
  aggregate,
  `stowdb aggregate orders '[{$group: {_id: "$city", total: {$sum: "$total"}}}, {$sort: {total: -1}}]'`,
  `stowdb aggregate orders '[{$match: {paid: true}}, {$out: "paid-orders"}]'`,
);
