import { URL } from 'node:url';
import { messageOf, StowError, show } from '../../errors';
import type { BackupSettings } from '../settings';

interface SdkError extends Error {
  code?: string;
  $metadata?: { httpStatusCode?: number };
  $response?: { headers?: Record<string, string> };
  Region?: string;
}

const UNREACHABLE = /^(ECONNREFUSED|ENOTFOUND|EAI_AGAIN|EHOSTUNREACH|ENETUNREACH|ETIMEDOUT)$/;
const WRONG_REGION =
  /^(PermanentRedirect|AuthorizationHeaderMalformed|IllegalLocationConstraintException|InvalidRegionName)$/;

/** The answer to a HEAD has no body, and so no name for the error. */
function isWrongRegion({ name, $metadata, $response }: SdkError): boolean {
  const status = $metadata?.httpStatusCode;
  return (
    WRONG_REGION.test(name) ||
    status === 301 ||
    (status === 400 &&
      Boolean($response?.headers?.['x-amz-bucket-region']) &&
      /^(400|Unknown|UnknownError|BadRequest)$/.test(name))
  );
}

function explain(error: SdkError, settings: BackupSettings): string | undefined {
  const { name, code = '' } = error;
  const place = settings.s3Endpoint ? new URL(settings.s3Endpoint).origin : 'S3';
  if (name === 'NoSuchBucket') return 'The bucket does not exist. Create it, or check s3BucketName';
  if (name === 'NoSuchKey') return 'There is no object with that key. backups() lists the ones there are';
  if (name === 'InvalidAccessKeyId') return 'The access key is not known there. Check s3AccessKey';
  if (name === 'SignatureDoesNotMatch') return 'The secret key is wrong. Check s3SecretAccessKey';
  if (name === 'CredentialsProviderError')
    return 'No credentials were found. Set s3AccessKey and s3SecretAccessKey, or the usual AWS variables';
  if (name === 'InvalidObjectState')
    return 'It is in an archive storage class, such as Glacier. Have S3 restore the object first, or choose another backup';
  if (name === 'RequestTimeTooSkewed') return "This machine's clock is wrong";
  if (isWrongRegion(error)) {
    const region = error.Region ?? error.$response?.headers?.['x-amz-bucket-region'];
    return `The bucket is in another region. Set s3Region${region ? ` to ${show(region)}` : ''}`;
  }
  if (/KMS/i.test(name + error.message))
    return "The bucket's KMS key refused. Allow kms:GenerateDataKey and kms:Decrypt";
  if (error.$metadata?.httpStatusCode === 403) return 'Access was denied. Check the credentials and their policy';
  if (UNREACHABLE.test(code)) return `The endpoint ${place} is unreachable. Check s3Endpoint, s3Region and the network`;
  if (/^(ECONNRESET|EPIPE)$/.test(code)) return `The connection to ${place} was cut`;
  return undefined;
}

/** A failed request. The SDK's own error can hold the access key and signed headers, so only a summary is kept. */
export class RequestFailure extends StowError {
  readonly status: number | undefined;
  /** The SDK's name for the failure. */
  readonly kind: string;

  constructor(action: string, failure: unknown, settings: BackupSettings, secrets: readonly string[]) {
    const error = failure as SdkError;
    const detail = secrets.reduce((text, secret) => text.replaceAll(secret, '[hidden]'), messageOf(error));
    const said = error.name === 'Error' ? detail : `${error.name}: ${detail}`;
    const meaning = explain(error, settings);
    const cause = Object.assign(new Error(detail), { name: error.name, code: error.code });
    super(
      'BACKUP',
      `Could not ${action} in the bucket ${show(settings.s3BucketName)}. ${meaning ? `${meaning} (${said})` : said}.`,
      cause,
    );
    this.status = error.$metadata?.httpStatusCode;
    this.kind = isWrongRegion(error) ? 'WrongRegion' : (error.code ?? error.name);
  }
}

export function failedWith(error: unknown, ...reasons: (string | number)[]): boolean {
  return error instanceof RequestFailure && (reasons.includes(error.kind) || reasons.includes(error.status ?? 0));
}

/** Whether the store will not do this one thing, though it can be reached and knows the caller. */
export function isRefusal(error: unknown): boolean {
  const general = [
    'InvalidAccessKeyId',
    'SignatureDoesNotMatch',
    'RequestTimeTooSkewed',
    'ExpiredToken',
    'WrongRegion',
  ];
  return failedWith(error, 400, 403, 405) && !failedWith(error, ...general);
}
