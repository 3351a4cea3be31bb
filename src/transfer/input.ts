import { createReadStream } from 'node:fs';
import { TextDecoder } from 'node:util';
import { StowError, show } from '../errors';
import { Decoder } from '../format/decoder';
import { gunzipIfNeeded, peek } from '../format/gzip';
import { countLines, Malformed } from '../format/malformed';
import { ioError } from '../os/file';
import { stat } from '../os/files';
import { adviceFor, CodePageCheck, WESTERN } from './code-page';
import { readJson } from './json-source';
import type { Reading, Source } from './records';

/** The path of a file, or a stream of its bytes. */
export type Input = string | AsyncIterable<Uint8Array | string>;
/** `total` is undefined for a stream. */
export type Progress = (done: number, total: number | undefined) => void;

const SAMPLE_BYTES = 64 * 1024;

export const nameOf = (input: Input): string => (typeof input === 'string' ? input : 'The input');

async function* bytesOf(input: Input, progress: Progress | undefined): AsyncGenerator<Buffer> {
  const total = (typeof input === 'string' && stat(input)?.size) || undefined;
  let done = 0;
  for await (const chunk of typeof input === 'string'
    ? createReadStream(input, { highWaterMark: 256 * 1024 })
    : input) {
    const bytes = Buffer.isBuffer(chunk) ? chunk : Buffer.from(chunk);
    yield bytes;
    done += bytes.length;
    progress?.(done, total);
  }
}

function newDecoder(encoding: string | undefined): Decoder {
  try {
    new TextDecoder(encoding);
  } catch {
    throw new StowError(
      'INVALID_OPTION',
      `Unknown encoding ${show(encoding)}. Use a name such as utf-8, utf-16le or windows-1250.`,
    );
  }
  return new Decoder({ encoding, fallback: WESTERN, hint: adviceFor });
}

async function* textOf(bytes: AsyncIterable<Buffer>, { encoding, note }: Reading): AsyncGenerator<string> {
  const decoder = newDecoder(encoding);
  const check = new CodePageCheck();
  for await (const chunk of bytes) {
    const { line } = decoder;
    const text = decoder.decode(chunk);
    if (!encoding && decoder.encoding === WESTERN) check.add(chunk, line);
    yield text;
  }
  yield decoder.decode();
  check.end();
  const { note: doubt } = check;
  if (doubt) note(doubt);
}

async function readFormat(input: Input, reading: Reading, progress: Progress | undefined): Promise<Source> {
  const [head, bytes] = await peek(gunzipIfNeeded(bytesOf(input, progress)), SAMPLE_BYTES);
  try {
    if (['504b0304', 'd0cf11e0'].includes(head.toString('hex', 0, 4)))
      throw new Malformed(1, 'this is a workbook or a zip file. Save the sheet as CSV');
    const start = newDecoder(reading.encoding);
    // The decoder holds back the first few bytes, which may be all that there is.
    const sample = start.decode(head) || start.decode();
    if (!reading.encoding && start.encoding === WESTERN) {
      // Before parsing, which the second byte of a character can derail by being a backslash or a bar.
      const check = new CodePageCheck();
      check.add(head, 1);
      if (!sample.includes('\0')) check.end();
    }
    if (sample.includes('\0'))
      throw new Malformed(
        1 + countLines(sample, sample.indexOf('\0')),
        'there is a NUL byte, which text does not have',
      );
    const extension = /\.(\w+)(\.gz)?$/.exec(nameOf(input))?.[1]?.toLowerCase() ?? '';
    const format = reading.from ?? extension;
    const isTable =
      /^[ct]sv$/.test(format) || (!reading.from && !/^(nd)?jsonl?$/.test(format) && /^\s*[^\s[{]/.test(sample));
    const text = textOf(bytes, reading);
    if (!isTable || !sample.trim())
      return await readJson(text, { ...reading, lineByLine: /^(jsonl|ndjson)$/.test(extension) });
    // The last line of the sample may be cut short.
    const whole =
      head.length < SAMPLE_BYTES
        ? sample
        : sample.slice(0, Math.max(sample.lastIndexOf('\n'), sample.lastIndexOf('\r')) + 1 || undefined);
    const tabbed = !reading.from && extension === 'tsv' && sample.includes('\t');
    return await (await import('./csv-source')).readCsv(whole, text, tabbed ? { ...reading, from: 'tsv' } : reading);
  } finally {
    await bytes[Symbol.asyncIterator]().return?.();
  }
}

/** Decompresses, decodes and parses the input as it streams in. Throws `Malformed` for what is wrong with it. */
export async function readSource(input: Input, reading: Reading, progress?: Progress): Promise<Source> {
  try {
    return await readFormat(input, reading, progress);
  } catch (error) {
    throw error instanceof Malformed ? error : ioError('read', nameOf(input), error);
  }
}
