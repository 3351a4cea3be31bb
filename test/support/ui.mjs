import http from 'node:http';
import path from 'node:path';
import { buffer } from 'node:stream/consumers';
import { ROOT, start } from './processes.mjs';

export const flagsOf = ({ dir, url }) => (url ? ['--url', url] : ['--dir', dir]);

export const s3Flags = ({ s3BucketName, s3BucketPath = 'dashdb/', s3Endpoint }) => [
  '--bucket',
  s3BucketName,
  '--prefix',
  s3BucketPath,
  '--endpoint',
  s3Endpoint,
];

/** Starts `stowdb ui` on a free port. `cli` is the command's file, and the other options are those of `spawn`. */
export async function startUi(flags, { cli = path.join(ROOT, 'dist/cli.cjs'), ...options } = {}) {
  const process_ = start(process.execPath, [cli, 'ui', '--port', '0', ...flags], options);
  const [url] = await process_.until((lines) => lines.length > 0);
  const { port, hash, origin } = new URL(url);
  const token = new URLSearchParams(hash.slice(1)).get('token');

  /** Unlike `fetch`, it sends whatever headers it is given. One that is undefined is left out. */
  function open(route, { method = 'POST', headers, body, signal } = {}) {
    const all = Object.entries({ authorization: `Bearer ${token}`, ...headers }).filter(
      ([, value]) => value !== undefined,
    );
    return new Promise((resolve, reject) => {
      const where = { host: '127.0.0.1', port, path: route, agent: false };
      http
        .request(
          { ...where, method, headers: { connection: 'keep-alive', ...Object.fromEntries(all) }, signal },
          resolve,
        )
        .on('error', reject)
        .end(body);
    });
  }
  async function send(route, how) {
    const response = await open(route, how);
    const text = (await buffer(response)).toString();
    const json = response.headers['content-type'] === 'application/json' ? JSON.parse(text) : undefined;
    return { status: response.statusCode, headers: response.headers, text, json };
  }
  const ask = (name, input, how) => send(`/api/${name}`, { ...how, body: JSON.stringify(input) });

  return {
    process: process_,
    url,
    origin,
    port,
    token,
    send,
    ask,
    /** The result of a request that has to succeed. */
    async call(name, input) {
      const { status, text, json } = await ask(name, input);
      if (status !== 200) throw new Error(`${name} gave ${status}: ${text}`);
      return json === undefined ? text : json;
    },
    /** Follows the catalog. The result gives the newest, and has every line so far as `text`. */
    async live() {
      const newest = () => JSON.parse(newest.text.split('\n').at(-2) ?? '{"collections":[]}');
      newest.text = '';
      (await open('/api/live'))
        .setEncoding('utf8')
        .on('error', () => {})
        .on('data', (text) => Object.assign(newest, { text: newest.text + text }));
      return newest;
    },
  };
}

/** A filter that would take years on this document. */
export const RUNAWAY = { doc: { text: `${'a'.repeat(60)}!` }, filter: { text: { $regex: '^(a+)+$' } } };
