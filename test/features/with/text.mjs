import { isDeepStrictEqual as same } from 'node:util';

/** The collection a has a text index on `name`, which with/indexes.mjs declares. Names are 'n0' to 'n9', or '<n0>'. */
const SEARCH = { $text: { $search: 'n1 n2 n3 n4' } };

export function look({ handles }, name) {
  const handle = handles[name];
  if (!handle.listIndexes().some(({ weights }) => weights)) return { found: name !== 'a' };
  const scanned = handle.all().filter((doc) => /n[1-4]/.test(doc.name));
  return { found: same(handle.find(SEARCH), scanned) };
}

export const expect = ({ found }) => found;
