import { createWriteStream } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { gzipSync } from 'node:zlib';
import type { Core } from '../collection/core';
import type { Options } from '../collection/types/options';
import type { Query } from '../collection/types/query';
import { copyFields } from '../document/copy';
import { type Doc, fieldsOf, type Json, own } from '../document/json';
import { StowError, show, type Warn } from '../errors';
import { inPieces, serialize } from '../format/writer';
import { ioError } from '../os/file';
import { flushDir, stat } from '../os/files';
import { followLinks } from '../os/paths';
import { replaceFile } from '../os/replace-file';
import { runAsync, yieldToLoop } from '../steps';
import { guard } from './csv-guard';
import { withCollection } from './with-collection';

export const EXPORT_FORMATS = ['json', 'jsonl', 'csv'] as const;

type ExportFormat = (typeof EXPORT_FORMATS)[number];

export interface ExportOptions extends Options {
  /** Default: by the file's extension, else `json`. */
  to?: ExportFormat;
  /** Exports only the documents that match. */
  query?: Query;
  onWarning?: Warn;
}

function cell(value: Json | undefined): string {
  if (value === undefined || value === null) return '';
  const text = typeof value === 'string' ? guard(value) : JSON.stringify(value);
  // Semicolons and tabs too: some spreadsheets split on them, which would start a new cell inside this one.
  return /[",;\t\r\n]|^\s|\s$/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

function* toCsv(docs: readonly Doc[]): Generator<Buffer> {
  const fields = fieldsOf(docs);
  if (fields.length > 0) yield Buffer.from(`${fields.map(cell).join(',')}\r\n`);
  const row = (doc: Doc): string => fields.map((field) => cell(own(doc, field))).join(',');
  for (const piece of inPieces(docs, (group) => group.map(row).join('\r\n'))) yield Buffer.from(`${piece}\r\n`);
}

function formatOf(target: unknown, to: ExportFormat | undefined): ExportFormat {
  const extension = typeof target === 'string' ? /\.(\w+)(\.gz)?$/.exec(target)?.[1]?.toLowerCase() : undefined;
  if (!to && /^(tsv|xlsx?)$/.test(extension ?? ''))
    throw new StowError('INVALID_OPTION', `Export writes json, jsonl or csv, not ${extension}.`);
  const format =
    to ?? (extension === 'csv' ? 'csv' : extension === 'jsonl' || extension === 'ndjson' ? 'jsonl' : 'json');
  if (EXPORT_FORMATS.includes(format)) return format;
  throw new StowError('INVALID_OPTION', `--to takes ${EXPORT_FORMATS.join(', ')}; not ${show(format)}.`);
}

async function writeFile(path: string, chunks: Iterable<Buffer>, source: Core): Promise<void> {
  const existing = stat(path);
  // A pipe or a device cannot be replaced, and must not be.
  if (existing && !existing.isFile) {
    return pipeline(chunks, createWriteStream(path)).catch((error) => Promise.reject(ioError('write', path, error)));
  }
  const real = followLinks(resolve(path));
  if (source.storage.plainFile?.includes(real))
    throw new StowError('INVALID_OPTION', `${path} is one of the collection's own files. Export to another path.`);
  const access = { mode: existing?.mode, inherited: existing };
  await runAsync(
    replaceFile(real, access, function* (file) {
      for (const bytes of chunks) {
        // Gzip members may simply follow one another.
        file.write(path.endsWith('.gz') ? gzipSync(bytes) : bytes);
        yield* yieldToLoop();
      }
      yield* file.flush(true);
    }),
  );
  await runAsync(flushDir(dirname(real)));
}

const chunksOf = (docs: readonly Doc[], format: ExportFormat): Iterable<Buffer> =>
  format === 'csv' ? toCsv(docs) : serialize(docs, format);

/** Writes documents that you already have, such as the results of a pipeline, to a stream, which is left open. */
export async function exportDocuments(
  docs: readonly object[],
  target: NodeJS.WritableStream,
  { to }: Pick<ExportOptions, 'to'> = {},
): Promise<{ format: ExportFormat; count: number }> {
  if (!Array.isArray(docs) || typeof target?.write !== 'function')
    throw new StowError(
      'INVALID_OPTION',
      'exportDocuments takes an array of documents, and a stream to write them to.',
    );
  const format = formatOf(target, to);
  const asStored = docs.map((doc, i) => copyFields(doc, `Document ${i + 1}`));
  await pipeline(chunksOf(asStored, format), target, { end: false });
  return { format, count: docs.length };
}

/** Writes one consistent state of a collection to a stream, which is left open, or atomically to a file. */
export async function exportFile(
  name: string,
  target: string | NodeJS.WritableStream,
  given: ExportOptions = {},
): Promise<{ format: ExportFormat; count: number }> {
  const { to, query, onWarning, ...options } = given;
  const format = formatOf(target, to);
  return withCollection(
    name,
    { options: { ...options, readOnly: true }, existing: true, warn: onWarning },
    async ({ core, collection }) => {
      const docs = collection.find(query);
      const chunks = chunksOf(docs, format);
      if (typeof target === 'string') await writeFile(target, chunks, core);
      else await pipeline(chunks, target, { end: false });
      return { format, count: docs.length };
    },
  );
}
