import { Command } from 'commander';
import { examples, using } from '../arguments';
import { writeOut } from '../terminal';
import { parseQuery } from '../typed-json';

export const count = new Command('count')
  .description('count the documents that match a query')
  .argument('<name>')
  .argument('[query]', 'a MongoDB query, as JSON or JSON5')
  .action(async (name: string, text: string | undefined) => {
    const query = parseQuery(text);
    await using(count, name, 'read', ({ collection }) => writeOut(`${collection.count(query)}\n`));
  });

examples(count, `stowdb count users '{"tags": "admin"}'`);
