import { backupAll } from 'stowdb/tools';

const { key, collections } = await backupAll({
  s3BucketName: process.env.STOWDB_BUCKET,
  s3BucketPath: process.env.STOWDB_PREFIX ?? 'shop/',
  backupKeep: { daily: 14, monthly: 12 },
});
console.log(`Backed up ${collections.map(({ name }) => name).join(', ')} as ${key}`);
