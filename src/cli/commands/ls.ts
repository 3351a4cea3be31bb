import { Command } from 'commander';
import { hasCode, messageOf } from '../../errors';
import { listCollections } from '../../transfer/with-collection';
import { examples, placeOf, using } from '../arguments';
import { printRows } from '../output';
import { say } from '../terminal';

export const ls = new Command('ls').description('list the collections').action(async () => {
  const rows: object[] = [];
  for (const name of await listCollections(placeOf(ls))) {
    try {
      const { table } = await using(ls, name, 'read', async ({ core }) => core);
      const indexes = table.indexes.map(({ fields, unique }) => fields.join('+') + (unique ? ' (unique)' : ''));
      rows.push({ name, documents: table.size, indexes: indexes.join(', ') });
    } catch (error) {
      if (hasCode(error, 'INVALID_NAME')) continue;
      say(messageOf(error), 'warning');
      rows.push({ name, documents: null, indexes: '' });
    }
  }
  await printRows(ls, rows);
});

examples(ls, 'stowdb ls', 'stowdb ls --dir /srv/app/data --json');
