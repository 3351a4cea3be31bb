import { type MessagePort, parentPort, workerData } from 'node:worker_threads';
import { database } from '../../index';
import { problemOf } from '../problem';
import { Collections } from './collections';
import type { FromReader, ReaderData, ToReader } from './messages';
import { readsOf } from './reads';

/** The thread that holds the collections. All its handles are read-only, so it can be ended at any moment. */
async function serve(port: MessagePort, options: ReaderData): Promise<void> {
  const send = (message: FromReader): void => port.postMessage(message);
  const db = await database({ ...options, readOnly: true });
  const collections = new Collections(db, send);
  const reads = readsOf(collections, db, options);
  port.on('message', async ({ id, name, input }: ToReader) => {
    try {
      send({ id, result: await reads[name](input as never) });
    } catch (error) {
      send({ id, problem: problemOf(error) });
    }
  });
  await collections.watch();
}

void serve(parentPort as MessagePort, workerData);
