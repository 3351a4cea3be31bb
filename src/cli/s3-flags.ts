import { type Command, Option } from 'commander';
import type { Options } from '../collection/types/options';
import { usageError } from './arguments';

/** There is no flag for a secret: other users of the machine can read a command line. */
export function addS3Flags(command: Command): Command {
  return command
    .addOption(new Option('--bucket <name>', 'the S3 bucket').env('STOWDB_BUCKET'))
    .option('--prefix <prefix>', 'the start of every key (default: "dashdb/")')
    .option('--region <region>', 'default: $AWS_REGION')
    .option('--endpoint <url>', 'for an S3-compatible store (default: $AWS_ENDPOINT_URL)')
    .addHelpText('after', '\nCredentials come from the usual AWS variables, profile or role.');
}

/** The name of the one collection that a command is for, or undefined with --all. */
export function oneOrAll(name: string | undefined, all: boolean | undefined): string | undefined {
  if ((name === undefined) === !all) throw usageError('Name one collection, or pass --all.');
  return name;
}

export function s3Options(command: Command): Options {
  const { bucket, prefix, region, endpoint } = command.opts();
  if (!bucket) throw usageError('Name the bucket with --bucket or $STOWDB_BUCKET.');
  return { s3BucketName: bucket, s3BucketPath: prefix, s3Region: region, s3Endpoint: endpoint };
}
