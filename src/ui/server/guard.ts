import { hash, timingSafeEqual } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { Refusal } from '../problem';

/**
 * Another site can point its own name at this machine, and its pages can send requests here. The browser tells of
 * either in `Host` or `Origin`.
 */
export function refuseForeign({ headers: { host, origin }, socket }: IncomingMessage): void {
  const own = ['127.0.0.1', 'localhost'].map((name) => new URL(`http://${name}:${socket.localPort}`).host);
  if (own.includes(host ?? '') && (origin === undefined || origin === `http://${host}`)) return;
  throw new Refusal('FOREIGN', 'This server answers only its own page, at the address that stowdb ui printed.');
}

export function requireToken({ headers }: IncomingMessage, token: string): void {
  const digest = (text: string): Buffer => hash('sha256', text, 'buffer');
  if (timingSafeEqual(digest(headers.authorization ?? ''), digest(`Bearer ${token}`))) return;
  throw new Refusal('TOKEN', 'Open the address that stowdb ui printed. Its token is new at each start.');
}

/** For every answer. The editor adds a style sheet of its own, which `nonce` allows. */
export function safetyHeaders(nonce: string): Record<string, string> {
  const policy = [
    "default-src 'none'",
    "script-src 'self'",
    `style-src 'self' 'nonce-${nonce}'`,
    "img-src 'self'",
    "connect-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
  ];
  return {
    'content-security-policy': policy.join('; '),
    'cross-origin-opener-policy': 'same-origin',
    'cross-origin-resource-policy': 'same-origin',
    'referrer-policy': 'no-referrer',
    'x-content-type-options': 'nosniff',
    'cache-control': 'no-store',
  };
}
