import { Command } from 'commander';
import { examples, using } from '../arguments';
import { printRows } from '../output';
import { addS3Flags, s3Options } from '../s3-flags';

export const backups: Command = addS3Flags(new Command('backups'))
  .description("list the collection's backups, newest first")
  .argument('<name>')
  .action((name: string) =>
    using(
      backups,
      name,
      'create',
      async ({ collection }) => printRows(backups, await collection.backups({ details: true }), { ids: ['key'] }),
      {
        ...s3Options(backups),
        readOnly: true,
      },
    ),
  );

examples(backups, 'stowdb backups users --bucket my-backups');
