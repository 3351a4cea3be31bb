import { Command } from 'commander';
import { show } from '../../errors';
import { examples, using } from '../arguments';
import { printResult } from '../output';
import { parseObject } from '../typed-json';

export const createIndex = new Command('create-index')
  .description('add an index to a collection')
  .argument('<name>')
  .argument('<fields>', 'as JSON or JSON5, each with 1, -1 or "text"')
  .argument('[options]', 'such as unique, expireAfterSeconds, weights or default_language', '{}')
  .action(async (name: string, fieldsText: string, optionsText: string) => {
    const [fields, options] = [parseObject(fieldsText, 'The fields'), parseObject(optionsText, 'The options')];
    await using(createIndex, name, 'write', async ({ collection }) => {
      const index = await collection.createIndex(fields as never, options);
      await printResult(createIndex, { index }, `The collection has the index ${show(index)}.`);
    });
  });

examples(
  createIndex,
  `stowdb create-index users '{email: 1}' '{unique: true}'`,
  `stowdb create-index posts '{title: "text", body: "text"}' '{weights: {title: 5}}'`,
);
