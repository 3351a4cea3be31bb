import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import path from 'node:path';
import { buffer } from 'node:stream/consumers';
import tls from 'node:tls';
import { behindProxy, later } from './index.mjs';

export const PSK = Buffer.alloc(32, 1);

async function listen(server, socket) {
  const sockets = new Set();
  server.on('connection', (socket) => sockets.add(socket.on('close', () => sockets.delete(socket))));
  await once(socket ? server.listen(socket) : server.listen(0, '127.0.0.1'), 'listening');
  const cutAll = () => {
    for (const socket of sockets) socket.destroy();
  };
  const close = () => {
    server.close();
    cutAll();
  };
  later(close);
  return { port: server.address().port, cutAll, close };
}

/**
 * An HTTP proxy in front of the test's S3 server. `proxy.rule(request)` may change the request's `body` and
 * `headers`, and may return `{ status, code }` to answer with an error, or `{ reply }` to send the answer its own way.
 */
export async function s3Proxy(endpoint) {
  const proxy = { requests: [], rule: () => undefined };
  const server = http.createServer(async (incoming, response) => {
    const body = await buffer(incoming).catch(() => undefined);
    if (!body) return;
    const request = { method: incoming.method, url: decodeURIComponent(incoming.url), headers: incoming.headers, body };
    proxy.requests.push(request);
    const {
      status,
      code,
      headers,
      message = code,
      reply = (bytes) => response.end(bytes),
    } = (await proxy.rule(request)) ?? {};
    if (status)
      return response
        .writeHead(status, headers)
        .end(code && `<Error><Code>${code}</Code><Message>${message}</Message></Error>`);
    const upstream = http.request(
      endpoint,
      { method: request.method, path: incoming.url, headers: request.headers },
      (answer) =>
        buffer(answer).then(
          (bytes) => reply(bytes, response.writeHead(answer.statusCode, answer.headers)),
          () => response.destroy(),
        ),
    );
    upstream.on('error', () => response.destroy()).end(request.body);
  });
  // An idle connection that is closed just as it is used again would add a request that no test asked for.
  server.keepAliveTimeout = 0;
  const { port, close } = await listen(server);
  return Object.assign(proxy, { endpoint: `http://127.0.0.1:${port}`, close });
}

/**
 * A TCP proxy in front of the test's PostgreSQL. For each chunk from a client, `proxy.rule(bytes, pair)` may return
 * 'cut' to drop the connection before it, 'cut after' to deliver it first, 'hang' to swallow it, or 'mute' to
 * deliver it and swallow all answers. With `secure` it speaks TLS with the key `PSK`, and with `socketIn` it has a Unix socket there.
 */
export async function postgresProxy(url, { secure = false, socketIn } = {}) {
  const target = new URL(url);
  const proxy = { rule: () => undefined, sent: 0, connections: 0 };
  const open = new Set();
  const relay = (client) => {
    const upstream = net.connect({ port: target.port, host: '127.0.0.1', noDelay: true });
    const pair = { client, upstream, silent: false };
    proxy.connections++;
    open.add(pair);
    client.on('error', () => {}).on('close', () => open.delete(pair) && !pair.silent && upstream.end());
    upstream.on('error', () => {}).on('close', () => pair.silent || client.destroy());
    upstream.on('data', (bytes) => {
      proxy.sent += bytes.length;
      if (!pair.silent) client.write(bytes);
    });
    client.on('data', (bytes) => {
      const verdict = pair.silent ? 'hang' : proxy.rule(bytes, pair);
      if (verdict === 'mute') upstream.removeAllListeners('data');
      if (verdict !== 'cut' && verdict !== 'hang') upstream.write(bytes);
      if (verdict?.startsWith('cut')) client.destroy();
    });
  };
  const upgrade = (client) =>
    client.once('data', () => {
      client.write('S');
      relay(new tls.TLSSocket(client, { isServer: true, pskCallback: () => PSK }));
    });
  const server = net.createServer({ noDelay: true }, secure ? upgrade : relay);
  const socket = socketIn && path.join(socketIn, `.s.PGSQL.${target.port}`);
  const { port = target.port, cutAll, close } = await listen(server, socket);
  behindProxy.set(String(port), target.port);
  later(() => behindProxy.delete(String(port)));
  return Object.assign(proxy, {
    url: socket ? `${url}?host=${socketIn}` : url.replace(`:${target.port}/`, `:${port}/`),
    cutAll,
    close,
    open,
    /**
     * Delays the answer to the next chunk that has `text`. It comes a byte at a time, so that the connection stays in
     * use. Resolves once the server has answered, to a function that lets the rest through.
     */
    delayAnswer(text) {
      return new Promise((resolve) => {
        const { rule } = proxy;
        proxy.rule = (bytes, pair) => {
          if (!bytes.includes(text)) return rule(bytes, pair);
          proxy.rule = rule;
          const { client, upstream } = pair;
          upstream.pause();
          const drip = setInterval(() => {
            if (upstream.readableLength === 0) return;
            // Reading hands the byte to the relay.
            if (upstream.readableLength > 1) upstream.read(1);
            resolve(release);
          }, 100);
          const release = () => {
            clearInterval(drip);
            upstream.resume();
          };
          client.on('close', release);
        };
      });
    },
    /** Makes the connections that exist now go silent, with no word to either side. New ones work. */
    silence() {
      for (const pair of open) {
        pair.silent = true;
        later(() => pair.upstream.destroy());
      }
    },
  });
}
