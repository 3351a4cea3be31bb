import { Command } from 'commander';
import { parseOptions } from '../../collection/calls/options';
import { hasCode, messageOf } from '../../errors';
import { backendFor } from '../../storage/backends';
import { listCollections } from '../../transfer/with-collection';
import { examples, placeOf, using } from '../arguments';
import { printRows } from '../output';
import { say } from '../terminal';

export const ls = new Command('ls').description('list the collections').action(async () => {
  const rows: object[] = [];
  const place = parseOptions(placeOf(ls));
  say(`Collections in ${backendFor(place).describe(place)}`);
  for (const name of await listCollections(placeOf(ls))) {
    try {
      const table = await using(ls, name, 'read', async ({ core }) => core.view());
      const indexes = table.indexes.map(({ fields, unique }) => fields.join('+') + (unique ? ' (unique)' : ''));
      rows.push({ name, documents: table.size, indexes: indexes.join(', ') });
    } catch (error) {
      if (hasCode(error, 'INVALID_NAME')) continue;
      say(messageOf(error), 'warning');
      rows.push({ name, documents: null, indexes: '' });
    }
  }
  await printRows(ls, rows, { ids: ['name'] });
});

examples(ls, 'stowdb ls', 'stowdb ls --dir /srv/app/data --json');
