import { Command, Option } from 'commander';
import type { BackupProgress, BackupResult } from '../../backup/settings';
import type { Options } from '../../collection/types/options';
import { backupAll } from '../../transfer/backup-all';
import { examples, placeOf, untilStopped, using, warn, wholeNumber } from '../arguments';
import { printResult } from '../output';
import { addS3Flags, oneOrAll, s3Options } from '../s3-flags';
import { plural, progressBar, say } from '../terminal';

function describe({ key, bytes, skipped, verified }: BackupResult): string {
  if (skipped) return `Nothing has changed since ${key}.`;
  return `Uploaded ${key} (${bytes.toLocaleString('en')} bytes${verified ? ', verified' : ', not verified'}).`;
}

const report = (result: BackupResult): Promise<void> => printResult(backup, result, describe(result));
const draw = progressBar('Uploading');
const onProgress = ({ loaded, total }: BackupProgress): void => draw(loaded, total);

function optionsOf(command: Command): Options {
  const { schedule, timezone, keep, keepHourly, keepDaily, keepWeekly, keepMonthly, every, recipient, compress } =
    command.opts();
  const periods = { hourly: keepHourly, daily: keepDaily, weekly: keepWeekly, monthly: keepMonthly };
  return {
    ...s3Options(command),
    backupSchedule: schedule === true ? undefined : schedule,
    backupTimezone: timezone,
    backupKeep: Object.values(periods).some((count) => count !== undefined) ? { last: keep, ...periods } : keep,
    backupEvery: every,
    backupRecipients: recipient,
    s3Compress: compress,
  };
}

async function backUpAll(): Promise<void> {
  const set = await backupAll({ ...placeOf(backup), ...optionsOf(backup), onProgress, onWarning: warn });
  for (const each of set.collections) say(describe(each));
  await printResult(
    backup,
    set,
    `Backed up ${plural(set.collections.length, 'collection')} as of ${set.time.toISOString()}.`,
  );
}

export const backup: Command = addS3Flags(new Command('backup'))
  .description('back a collection up to S3, now or on a schedule; or all of them as of one instant')
  .argument('[name]')
  .addOption(new Option('--all', 'every collection, as one set').conflicts(['schedule', 'every']))
  .option('--schedule [cron]', 'keep running, and back up on this schedule (default: every midnight)')
  .option('--timezone <zone>', 'the time zone of the schedule (default: local)')
  .option('--every <ms>', 'keep running, and also upload what has changed at this interval', wholeNumber)
  .option('--keep <n>', 'keep the newest n backups made here, and delete those that no --keep flag keeps', wholeNumber)
  .option('--keep-hourly <n>', 'keep the last backup of each of n hours', wholeNumber)
  .option('--keep-daily <n>', 'the same for days', wholeNumber)
  .option('--keep-weekly <n>', 'the same for weeks', wholeNumber)
  .option('--keep-monthly <n>', 'the same for months', wholeNumber)
  .option('--recipient <key>', 'encrypt for this age public key; may be repeated', (key, keys: string[] = []) => [
    ...keys,
    key,
  ])
  .option('--compress', 'gzip the backup')
  .action((given: string | undefined, { all, schedule, every }) => {
    const name = oneOrAll(given, all);
    if (name === undefined) return backUpAll();
    return using(
      backup,
      name,
      'write',
      async ({ collection }) => {
        collection.on('progress', onProgress);
        if (schedule === undefined && every === undefined) return report(await collection.s3());
        const worker = collection.on('backup', report).scheduleS3();
        const stopped = untilStopped();
        say(`The next backup of ${name} is at ${worker.next()?.toISOString()}.`);
        await stopped;
        // Closing sends the last increment.
        if (every === undefined) worker.stop();
        else await collection.close();
      },
      optionsOf(backup),
    );
  });

examples(
  backup,
  'stowdb backup users --bucket my-backups',
  'stowdb backup users --bucket my-backups --every 5000 --keep 10 --keep-daily 30',
  'stowdb backup --all --bucket my-backups --recipient age1…',
);
