import { Command } from 'commander';
import { show } from '../../errors';
import { examples, using } from '../arguments';
import { printDocuments } from '../output';
import { say } from '../terminal';

export const get = new Command('get')
  .description('print the documents that have these ids; exits with 1 if one is missing')
  .argument('<name>')
  .argument('<ids...>', 'digits find both the number and the text')
  .action((name: string, ids: string[]) =>
    using(get, name, 'read', async ({ core, collection }) => {
      const docs = ids.flatMap((id) => {
        const found = (String(Number(id)) === id ? [Number(id), id] : [id]).flatMap((key) => collection.get(key) ?? []);
        if (found.length === 0) {
          say(`${name} has no document ${show(id)}.`, 'error');
          process.exitCode = 1;
        }
        return found;
      });
      if (docs.length > 0) await printDocuments(get, docs, core.table.shape.fields);
    }),
  );

examples(get, 'stowdb get users 7');
