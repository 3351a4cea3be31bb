import { Command } from 'commander';
import type { Doc } from '../../document/json';
import { examples, using, wholeNumber } from '../arguments';
import { printDocuments } from '../output';
import { parseQuery } from '../typed-json';

export const search = new Command('search')
  .description('print the documents that best match some words, by the text index')
  .argument('<name>')
  .argument('<words>', 'any of the words, "a phrase" and -word, as one argument')
  .argument('[query]', 'a MongoDB query that they have to match too')
  .option('--limit <n>', 'print at most this many; 0 prints all', wholeNumber, 20)
  .option('--prefix', 'take the last word for the beginning of one')
  .action(async (name: string, $search: string, text: string | undefined, { limit, prefix: $prefix }) => {
    const query = { $and: [parseQuery(text), { $text: { $search, $prefix } }] };
    await using(search, name, 'read', async ({ core, collection }) => {
      const found: Doc[] = collection.find(query, { sort: { score: { $meta: 'textScore' } }, limit });
      await printDocuments(search, found, core.table.shape.fields);
    });
  });

examples(search, `stowdb search posts 'coffee "flat white" -decaf' '{draft: false}' --limit 5`);
