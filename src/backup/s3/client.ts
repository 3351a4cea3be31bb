import type { S3Client, S3ClientConfig } from '@aws-sdk/client-s3';
import { StowError } from '../../errors';
import type { BackupSettings } from '../settings';

export type Sdk = typeof import('@aws-sdk/client-s3');

export function checkSettings({ s3BucketName, s3AccessKey, s3SecretAccessKey }: BackupSettings): void {
  if (!s3BucketName) throw new StowError('BACKUP', 'There is no bucket to use. Set the s3BucketName option.');
  if (!s3AccessKey !== !s3SecretAccessKey) {
    throw new StowError('BACKUP', 'Give both s3AccessKey and s3SecretAccessKey, or neither.');
  }
}

export async function makeClient(sdk: Sdk, settings: BackupSettings): Promise<S3Client> {
  const { s3AccessKey: accessKeyId, s3SecretAccessKey: secretAccessKey, s3Region, s3Endpoint } = settings;
  const custom = Boolean(s3Endpoint ?? process.env.AWS_ENDPOINT_URL_S3 ?? process.env.AWS_ENDPOINT_URL);
  const config: S3ClientConfig = {
    endpoint: s3Endpoint,
    forcePathStyle: custom,
    credentials: accessKeyId && secretAccessKey ? { accessKeyId, secretAccessKey } : undefined,
    // dashdb has no region option, so its programs rely on being sent to the right one.
    followRegionRedirects: !s3Region && !custom,
    // Some S3-compatible stores refuse the SDK's own checksums, or store them as content. We send Content-MD5.
    requestChecksumCalculation: 'WHEN_REQUIRED',
    responseChecksumValidation: 'WHEN_REQUIRED',
  };
  const client = new sdk.S3Client({ ...config, region: s3Region });
  try {
    await client.config.region();
    return client;
  } catch (error) {
    client.destroy();
    if (s3Region) throw error;
    return new sdk.S3Client({ ...config, region: 'us-east-1' });
  }
}
