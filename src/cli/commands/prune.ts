import { Command } from 'commander';
import { prune as pruneSource } from '../../transfer/backup-all';
import { examples, placeOf } from '../arguments';
import { printResult } from '../output';
import { addS3Flags, s3Options } from '../s3-flags';
import { plural, say } from '../terminal';

export const prune: Command = addS3Flags(new Command('prune'))
  .description('delete the backups of another folder or database, which is gone for good')
  .requiredOption('--source <id>', 'the source, as "stowdb backups" shows it')
  .option('--dry-run', 'list what would be deleted, and delete nothing')
  .action(async ({ source, dryRun }) => {
    const report = await pruneSource({ ...placeOf(prune), ...s3Options(prune), source, dryRun });
    for (const { key, increments } of report.backups)
      say(increments > 0 ? `${key} and ${plural(increments, 'increment')}` : key);
    const what = `${plural(report.backups.length, 'backup')} (${report.bytes.toLocaleString('en')} bytes)`;
    await printResult(prune, report, `${dryRun ? 'Would delete' : 'Deleted'} ${what} of the source ${source}.`);
  });

examples(prune, 'stowdb prune --source V1StGXR8Z5 --bucket my-backups --dry-run');
