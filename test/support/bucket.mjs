import {
  DeleteObjectCommand,
  GetObjectCommand,
  ListObjectsV2Command,
  PutObjectCommand,
  S3Client,
} from '@aws-sdk/client-s3';
import { inject } from 'vitest';
import { later, tempDir, uniqueName } from './index.mjs';
import { s3Proxy } from './proxies.mjs';

/** A prefix of its own in the test's bucket, behind a proxy, with direct access beside it. */
export async function bucket(more = {}) {
  const s3 = inject('s3');
  const proxy = await s3Proxy(s3.s3Endpoint);
  const prefix = `${uniqueName()}/`;
  const client = new S3Client({
    endpoint: s3.s3Endpoint,
    region: 'us-east-1',
    forcePathStyle: true,
    credentials: { accessKeyId: s3.s3AccessKey, secretAccessKey: s3.s3SecretAccessKey },
    requestChecksumCalculation: 'WHEN_REQUIRED',
  });
  later(() => client.destroy());
  const remote = { ...s3, s3Endpoint: proxy.endpoint, s3BucketPath: prefix, ...more };
  return {
    proxy,
    prefix,
    client,
    remote,
    options: (how) => ({ dir: tempDir(how), ...remote }),
    uploads: () => proxy.requests.filter(({ method }) => method === 'PUT'),
    put: (key, body, Metadata) =>
      client.send(
        new PutObjectCommand({ Bucket: s3.s3BucketName, Key: prefix + key, Body: Buffer.from(body), Metadata }),
      ),
    remove: (Key) => client.send(new DeleteObjectCommand({ Bucket: s3.s3BucketName, Key })),
    /** The keys under the prefix that have `part` in them. */
    async keys(part = '') {
      const { Contents = [] } = await client.send(
        new ListObjectsV2Command({ Bucket: s3.s3BucketName, Prefix: prefix }),
      );
      return Contents.map(({ Key }) => Key).filter((key) => key.includes(part));
    },
    async get(Key) {
      const { Body, Metadata } = await client.send(new GetObjectCommand({ Bucket: s3.s3BucketName, Key }));
      return { bytes: Buffer.from(await Body.transformToByteArray()), metadata: Metadata };
    },
  };
}
