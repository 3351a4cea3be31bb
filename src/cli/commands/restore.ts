import { readFileSync } from 'node:fs';
import { Command, Option } from 'commander';
import { messageOf } from '../../errors';
import { restoreAll } from '../../transfer/backup-all';
import { examples, placeOf, usageError, using, warn } from '../arguments';
import { printResult } from '../output';
import { addS3Flags, oneOrAll, s3Options } from '../s3-flags';
import { plural, progressBar, say } from '../terminal';

function readIdentity(file: string | undefined): string | undefined {
  if (/AGE-SECRET-KEY/i.test(file ?? ''))
    throw usageError('--identity takes a file. Put the key itself in $STOWDB_IDENTITY.');
  try {
    return file === undefined ? undefined : readFileSync(file, 'utf8');
  } catch (error) {
    throw usageError(`Could not read the identity: ${messageOf(error)}.`);
  }
}

export const restore: Command = addS3Flags(new Command('restore'))
  .description('replace a collection, or all of them, with a backup, and keep what it replaces')
  .argument('[name]')
  .option('--all', 'every collection, from the sets and increments of the whole database')
  .addOption(
    new Option('--key <key>', 'this full backup (default: the newest state)').conflicts(['at', 'source', 'all']),
  )
  .option('--at <time>', 'the newest state from this time or before')
  .option('--source <id>', 'only backups by this source, as "stowdb backups" shows it')
  .option('--identity <file>', 'the age key file that opens encrypted backups (default: the key in $STOWDB_IDENTITY)')
  .option('--dry-run', 'download and check everything, and change nothing')
  .action(async (given: string | undefined, { all, key, at, source, identity, dryRun }) => {
    const name = oneOrAll(given, all);
    const options = { ...s3Options(restore), backupIdentity: readIdentity(identity) };
    const which = Object.fromEntries(
      Object.entries({ key, at, source, dryRun }).filter(([, value]) => value !== undefined),
    );
    const verb = dryRun ? 'Could restore' : 'Restored';
    const draw = progressBar('Downloading');
    if (name === undefined) {
      const place = { ...placeOf(restore), ...options, ...which };
      const set = await restoreAll({
        ...place,
        onProgress: ({ loaded, total }) => draw(loaded, total),
        onWarning: warn,
      });
      for (const each of set.collections) say(`${each.name}: ${plural(each.count, 'document')}`);
      return printResult(
        restore,
        set,
        `${verb} ${plural(set.collections.length, 'collection')} as of ${set.time.toISOString()}.`,
      );
    }
    return using(
      restore,
      name,
      'create',
      async ({ collection }) => {
        const result = await collection.restore({ ...which, onProgress: draw });
        const more = result.increments ? ` and ${plural(result.increments, 'increment')}` : '';
        await printResult(restore, result, `${verb} ${plural(result.count, 'document')} from ${result.key}${more}.`);
      },
      { ...options, readOnly: dryRun === true },
    );
  });

examples(
  restore,
  'stowdb restore users --bucket my-backups --at 2026-03-01T12:00Z',
  'stowdb restore --all --bucket my-backups --identity key.txt --dry-run',
);
