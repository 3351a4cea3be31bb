import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { fileURLToPath } from 'node:url';

/** Starts an S3 server (s3rver) on loopback, with a bucket named "backups". */
export async function startS3() {
  process.env.AWS_EC2_METADATA_DISABLED = 'true';
  const directory = fs.mkdtempSync(path.join(os.tmpdir(), 'stowdb-s3-'));
  const program = fileURLToPath(new URL('local-s3-server.cjs', import.meta.url));
  // s3rver makes its paging tokens with DES, which needs the legacy provider.
  const flags = ['--openssl-legacy-provider', '--no-deprecation'];
  const child = spawn(process.execPath, [...flags, program, directory], {
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  const [port] = await once(child.stdout, 'data');
  return {
    options: {
      s3Endpoint: `http://127.0.0.1:${Number(port)}`,
      s3BucketName: 'backups',
      s3AccessKey: 'S3RVER',
      s3SecretAccessKey: 'dummy-secret-key',
    },
    async stop() {
      child.kill();
      await once(child, 'exit');
      fs.rmSync(directory, { recursive: true, force: true });
    },
  };
}
