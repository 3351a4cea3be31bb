// The process that local-s3.mjs starts. It prints its port, and ends with its parent.
const { hash } = require('node:crypto');
const fs = require('node:fs');
const path = require('node:path');
const { buffer } = require('node:stream/consumers');
const S3rver = require('s3rver');

/** S3 stores an object in one step. s3rver writes over the old one, so a request meanwhile gets a part of it. */
function makeAtomic(store) {
  let last = Promise.resolve();
  const inTurn = (step) => {
    last = last.then(step, step);
    return last;
  };
  for (const name of ['getObject', 'deleteObject', 'listObjects']) {
    const plain = store[name].bind(store);
    store[name] = (...args) => inTurn(() => plain(...args));
  }
  store.putObject = async ({ bucket, key, content, metadata }) => {
    const bytes = Buffer.isBuffer(content) ? content : await buffer(content);
    const md5 = hash('md5', bytes);
    const file = store.getResourcePath(bucket, key, 'object');
    await inTurn(() => {
      fs.mkdirSync(path.dirname(file), { recursive: true });
      // A download that has begun goes on with the old file.
      fs.rmSync(file, { force: true });
      fs.writeFileSync(file, bytes);
      return store.putMetadata(bucket, key, metadata, md5);
    });
    return { size: bytes.length, md5 };
  };
}

const server = new S3rver({
  address: '127.0.0.1',
  port: 0,
  silent: true,
  directory: process.argv[2],
  configureBuckets: [{ name: 'backups' }],
});
makeAtomic(server.store);
server.run().then(({ port }) => {
  // Closing an idle connection can cut off a request that has just set out on it.
  server.httpServer.keepAliveTimeout = 0;
  console.log(String(port));
});
process.stdin.on('end', () => process.exit()).resume();
