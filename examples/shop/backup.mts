import { db } from './db.mjs';

db.on('backup', ({ key, collections }) => {
  console.log(`Backed up ${collections.map(({ name }) => name).join(', ')} as ${key}`);
});
db.scheduleS3();

process.once('SIGTERM', () => db.close());
