import { Command } from 'commander';
import { withBackups } from '../../transfer/backup-all';
import { examples, placeOf, using, warn } from '../arguments';
import { printRows } from '../output';
import { addS3Flags, oneOrAll, s3Options } from '../s3-flags';

export const backups: Command = addS3Flags(new Command('backups'))
  .description('list the backups of a collection, or the sets of all, newest first')
  .argument('[name]')
  .option('--all', 'the sets, each of which holds every collection')
  .action(async (given: string | undefined, { all }) => {
    const name = oneOrAll(given, all);
    const options = { ...s3Options(backups), readOnly: true };
    const rows = await (name === undefined
      ? withBackups({ ...placeOf(backups), ...options, onWarning: warn }, { exclusive: false }, (each) =>
          each.list(true),
        )
      : using(backups, name, 'create', ({ collection }) => collection.backups({ details: true }), options));
    await printRows(backups, rows, { ids: ['key'] });
  });

examples(backups, 'stowdb backups users --bucket my-backups', 'stowdb backups --all --bucket my-backups');
