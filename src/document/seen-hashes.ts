import type { Json } from './json';

/**
 * The hashes of the documents that this process has held. A caller's own SHA-256 looks just like the hash of a document
 * that was read and then changed, and only this tells them apart.
 *
 * It is a Bloom filter of 1 MiB, so it never forgets a hash and never grows. Once it holds millions, it takes more and
 * more others for its own, which costs only a warning.
 */
const BITS = 2 ** 23;
const bytes = new Uint8Array(BITS / 8);

/** The digits of a hash are already random, so any six of them make a position. */
function positionIn(hash: string, from: number): number {
  let position = 0;
  for (let at = from; at < from + 6; at++) {
    const char = hash.charCodeAt(at);
    position = (position << 4) | ((char & 15) + (char >> 6) * 9);
  }
  return position & (BITS - 1);
}

function set(position: number): void {
  (bytes[position >> 3] as number) |= 1 << (position & 7);
}

function isSet(position: number): boolean {
  return ((bytes[position >> 3] as number) & (1 << (position & 7))) !== 0;
}

export function noteHash(hash: Json | undefined): void {
  if (typeof hash !== 'string') return;
  set(positionIn(hash, 0));
  set(positionIn(hash, 6));
}

export function wasSeen(hash: Json | undefined): boolean {
  return typeof hash === 'string' && isSet(positionIn(hash, 0)) && isSet(positionIn(hash, 6));
}
