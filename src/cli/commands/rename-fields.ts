import { Command } from 'commander';
import { examples, usageError, using } from '../arguments';
import { printResult } from '../output';

export const renameFields = new Command('rename-fields')
  .description('give the id, hash or timestamp fields other names, in every document')
  .argument('<name>')
  .option('--pk <field>', 'the key field')
  .option('--hk <field>', 'the hash field; "" for none')
  .option('--ck <field>', 'the created field; "" for none')
  .option('--mk <field>', 'the modified field; "" for none')
  .action(async (name: string, names) => {
    if (Object.keys(names).length === 0) throw usageError('Give a new name with --pk, --hk, --ck or --mk.');
    await using(renameFields, name, 'write', async ({ core, collection }) => {
      await collection.renameFields(names);
      const { fields } = core.table.shape;
      await printResult(renameFields, fields, `The managed fields of ${name} are ${JSON.stringify(fields)}.`);
    });
  });

examples(renameFields, 'stowdb rename-fields users --hk _hash');
