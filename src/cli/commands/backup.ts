import { Command } from 'commander';
import type { Backups } from '../../backup/backups';
import type { BackupProgress, BackupResult, SetReport, SetResult } from '../../backup/settings';
import { backupsOf } from '../../collection/handle/handle';
import type { Options } from '../../collection/types/options';
import { backupAll, withBackups } from '../../transfer/backup-all';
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
  const { schedule, timezone, keep, keepHourly, keepDaily, keepWeekly, keepMonthly, keepWithin } = command.opts();
  const { adoptAfter, every, recipient, compress } = command.opts();
  const periods = {
    hourly: keepHourly,
    daily: keepDaily,
    weekly: keepWeekly,
    monthly: keepMonthly,
    within: keepWithin,
  };
  return {
    ...s3Options(command),
    backupSchedule: schedule === true ? undefined : schedule,
    backupTimezone: timezone,
    backupKeep: Object.values(periods).some((count) => count !== undefined) ? { last: keep, ...periods } : keep,
    backupAdoptAfter: adoptAfter,
    backupEvery: every,
    backupRecipients: recipient,
    s3Compress: compress,
  };
}

async function reportSet(set: SetReport<BackupResult>): Promise<void> {
  for (const each of set.collections) say(describe(each));
  const sentence = `Backed up ${plural(set.collections.length, 'collection')} as of ${set.time.toISOString()}.`;
  await printResult(backup, set, sentence);
}

/** Runs the schedule until it is stopped, and fails if that leaves the bucket behind. */
async function keepRunning(backups: Backups, what: string): Promise<void> {
  const schedule = backups.schedule();
  const stopped = untilStopped();
  say(`The next backup of ${what} is at ${schedule.next()?.toISOString()}.`);
  await stopped;
  await backups.finish();
  if (backups.failure && !backups.sendsIncrements) throw backups.failure;
}

export const backup: Command = addS3Flags(new Command('backup'))
  .description('back a collection, or all of them, up to S3: now or on a schedule')
  .argument('[name]')
  .option('--all', 'every collection, with one chain of increments for them all')
  .option('--schedule [cron]', 'keep running, and back up on this schedule (default: every midnight)')
  .option('--timezone <zone>', 'the time zone of the schedule (default: local)')
  .option('--every <ms>', 'keep running, and also upload what has changed at this interval', wholeNumber)
  .option('--keep <n>', 'keep the newest n backups made here, and delete those that no --keep flag keeps', wholeNumber)
  .option('--keep-hourly <n>', 'keep the last backup of each of n hours', wholeNumber)
  .option('--keep-daily <n>', 'the same for days', wholeNumber)
  .option('--keep-weekly <n>', 'the same for weeks', wholeNumber)
  .option('--keep-monthly <n>', 'the same for months', wholeNumber)
  .option('--keep-within <ms>', 'keep every moment of this span', wholeNumber)
  .option('--adopt-after <ms>', 'also prune the backups of other sources that have been silent so long', wholeNumber)
  .option('--recipient <key>', 'encrypt for this age public key; may be repeated', (key, keys: string[] = []) => [
    ...keys,
    key,
  ])
  .option('--compress', 'gzip the backup')
  .action(async (given: string | undefined, { all, schedule, every }) => {
    const name = oneOrAll(given, all);
    const once = schedule === undefined && every === undefined;
    if (name === undefined) {
      const options = { ...placeOf(backup), ...optionsOf(backup), onProgress, onWarning: warn };
      if (once) return reportSet(await backupAll(options));
      const how = { exclusive: false, onBackup: (set: SetResult) => void reportSet(set) };
      return withBackups(options, how, (backups) => keepRunning(backups, 'all collections'));
    }
    return using(
      backup,
      name,
      'write',
      async ({ collection }) => {
        collection.on('progress', onProgress);
        if (once) return report(await collection.s3());
        return keepRunning(backupsOf(collection.on('backup', report)), name);
      },
      optionsOf(backup),
    );
  });

examples(
  backup,
  'stowdb backup users --bucket my-backups',
  'stowdb backup --all --bucket my-backups --every 1000 --keep-within 86400000 --keep-daily 30',
  'stowdb backup --all --bucket my-backups --recipient age1…',
);
