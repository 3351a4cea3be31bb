import { Command } from 'commander';
import { examples, using } from '../arguments';
import { printRows } from '../output';

export const indexes = new Command('indexes')
  .description('list the indexes of a collection')
  .argument('<name>')
  .action((name: string) =>
    using(indexes, name, 'read', ({ collection }) =>
      printRows(
        indexes,
        collection.listIndexes().map(({ fields: _, ...index }) => index),
      ),
    ),
  );

examples(indexes, 'stowdb indexes users');
