import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { database, type Options } from '../../index';
import { problemOf, Refusal } from '../problem';
import type { Reads, Writes } from '../protocol';
import { refuseForeign, requireToken, safetyHeaders } from './guard';
import { type CallName, isCallName, readInput } from './input';
import { ReaderThread } from './reader-thread';
import { Viewers } from './viewers';
import { writesOf } from './writes';

export interface UiOptions {
  /** Where the collections are. */
  place: Options;
  /** The same for people, without any secret. */
  label: string;
  /** The options that name a bucket, if there is one. */
  s3: Options | undefined;
  /** 0 takes a free one. */
  port: number;
  readOnly: boolean;
  warn(message: string): void;
}

const FILES = new Map([
  ['/', ['index.html', 'text/html']],
  ['/main.js', ['main.js', 'text/javascript']],
  ['/main.css', ['main.css', 'text/css']],
  ['/icon.svg', ['icon.svg', 'image/svg+xml']],
]);

const STATUS = new Map([
  ['TOKEN', 401],
  ['FOREIGN', 403],
  ['READ_ONLY', 403],
  ['NOT_FOUND', 404],
  ['CHANGED', 409],
  ['DUPLICATE_KEY', 409],
  ['TOO_LARGE', 413],
  ['LIMIT', 422],
]);

function sendJson(response: ServerResponse, status: number, value: unknown): void {
  const body = JSON.stringify(value);
  response.writeHead(status, { 'content-type': 'application/json' }).end(body);
}

async function sendFile(response: ServerResponse, path: string, nonce: string): Promise<void> {
  const [name, type] = FILES.get(path) ?? [];
  if (!name) throw new Refusal('NOT_FOUND', 'There is nothing at this address.');
  const text = await readFile(join(__dirname, 'page', name), 'utf8');
  response.writeHead(200, { 'content-type': `${type}; charset=utf-8` });
  response.end(path === '/' ? text.replace('%NONCE%', nonce) : text);
}

/** Serves the page on the loopback address, until `close` is called. */
export async function startUi(options: UiOptions): Promise<{ url: string; close(): Promise<void> }> {
  const { place, label, s3, readOnly, warn } = options;
  const token = randomBytes(24).toString('base64url');
  const db = await database({ ...place, readOnly });
  const viewers = new Viewers();
  const about = { place: label, readOnly, bucket: s3?.s3BucketName };
  const reader = new ReaderThread({ ...place, ...s3 }, (catalog) => viewers.announce({ ...about, ...catalog }), warn);
  const writes = writesOf(db, reader, warn);

  async function call(name: CallName, request: IncomingMessage, response: ServerResponse): Promise<void> {
    const isWrite = name in writes;
    if (isWrite && readOnly) throw new Refusal('READ_ONLY', 'stowdb ui was started with --read-only.');
    const gone = new AbortController();
    response.on('close', () => gone.abort());
    const input = (await readInput(request, name)) as never;
    const result = await (isWrite
      ? writes[name as keyof Writes](input, gone.signal)
      : reader.ask(name as keyof Reads, input, gone.signal));
    if (name !== 'export') return sendJson(response, 200, result);
    response.writeHead(200, { 'content-type': 'application/octet-stream' });
    for (const chunk of result as Uint8Array[]) response.write(chunk);
    response.end();
  }

  async function answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const nonce = randomBytes(16).toString('base64');
    for (const [name, value] of Object.entries(safetyHeaders(nonce))) response.setHeader(name, value);
    refuseForeign(request);
    const [path = ''] = (request.url ?? '').split('?');
    if (!path.startsWith('/api/')) return sendFile(response, request.method === 'GET' ? path : '', nonce);
    requireToken(request, token);
    const name = request.method === 'POST' ? path.slice('/api/'.length) : '';
    if (isCallName(name)) return call(name, request, response);
    if (name !== 'live') throw new Refusal('NOT_FOUND', 'There is no such request.');
    reader.start();
    viewers.add(response);
  }

  const server = createServer((request, response) =>
    answer(request, response).catch((error) => {
      const problem = problemOf(error);
      sendJson(response, STATUS.get(problem.code) ?? (problem.code.startsWith('INVALID') ? 400 : 500), problem);
    }),
  );
  const close = async (): Promise<void> => {
    server.close().closeAllConnections();
    await Promise.all([reader.stop(), db.close()]);
  };
  try {
    // A database that cannot be reached is better told of here than in the page.
    await db.names();
    await once(server.listen(options.port, '127.0.0.1'), 'listening');
  } catch (error) {
    await close();
    throw error;
  }
  reader.start();
  return { url: `http://127.0.0.1:${(server.address() as AddressInfo).port}/#token=${token}`, close };
}
