import type { IncomingMessage } from 'node:http';
import { Refusal } from '../problem';
import type { Calls, Input } from '../protocol';
import { isDoc, isList } from '../values';

/** Only the server asks for `versions`. */
export type CallName = Exclude<keyof Calls, 'versions'>;

type Test = (value: unknown) => boolean;

const MIB = 1024 * 1024;
/** The largest document is 16 MiB, and this leaves room for the rest of the request. */
const DOCUMENT_BYTES = 17 * MIB;

const text: Test = (value) => typeof value === 'string';
const whole: Test = (value) => Number.isSafeInteger(value) && (value as number) >= 0;
const key: Test = (value) => text(value) || typeof value === 'number';
const optional =
  (test: Test): Test =>
  (value) =>
    value === undefined || test(value);
/** A part that is not known is refused: a misspelled filter would otherwise mean every document. */
const shaped =
  (parts: Record<string, Test>): Test =>
  (value) =>
    isDoc(value) &&
    Object.keys(value).every((name) => Object.hasOwn(parts, name)) &&
    Object.entries(parts).every(([name, test]) => test(value[name]));

const search = shaped({
  filter: optional(isDoc),
  words: optional(text),
  pipeline: optional((value) => isList(value) && value.every(isDoc)),
  sort: optional(isDoc),
  run: optional(text),
});

const PARTS: { [N in CallName]: Record<Exclude<keyof Input<N>, 'collection'>, Test> } = {
  page: { search, skip: whole },
  document: { key, known: optional(text) },
  result: { search, at: whole },
  fields: {},
  profile: { search, field: text },
  series: { search, x: text, y: text },
  export: { search, to: (value) => value === 'json' || value === 'csv' },
  check: {},
  backups: {},
  insert: { doc: isDoc },
  replace: { key, version: text, doc: isDoc },
  remove: { key, version: text },
  count: { search },
  removeCounted: { ticket: text },
  createIndex: { fields: isDoc, unique: (value) => typeof value === 'boolean' },
  dropIndex: { index: text },
};

export const isCallName = (name: string): name is CallName => Object.hasOwn(PARTS, name);

/** What is over the limit is not kept. It is still read, so that a client which is sending hears the answer. */
function readBody(request: IncomingMessage, limit: number): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let size = 0;
    request.on('data', (chunk: Buffer) => {
      size += chunk.length;
      if (size <= limit) chunks.push(chunk);
      else reject(new Refusal('TOO_LARGE', `The request is over ${limit / MIB} MiB.`));
    });
    request.on('end', () => resolve(Buffer.concat(chunks)));
    request.on('error', () => reject(new Refusal('STOPPED', 'The request was cut short.')));
  });
}

export async function readInput<N extends CallName>(request: IncomingMessage, name: N): Promise<Input<N>> {
  const parts = { collection: text, ...PARTS[name] };
  const body = await readBody(request, 'doc' in parts ? DOCUMENT_BYTES : MIB);
  try {
    const input = JSON.parse(new TextDecoder('utf-8', { fatal: true }).decode(body));
    if (shaped(parts)(input)) return input;
  } catch {
    // It gets the same answer as JSON of the wrong shape.
  }
  throw new Refusal('INVALID_REQUEST', `${name} takes a JSON object with: ${Object.keys(parts).join(', ')}.`);
}
