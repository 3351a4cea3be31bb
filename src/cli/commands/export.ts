import { Writable } from 'node:stream';
import { Command, Option } from 'commander';
import { EXPORT_FORMATS, exportFile } from '../../transfer/export';
import { examples, placeOf, usageError, warn } from '../arguments';
import { printResult, wantsJson } from '../output';
import { plural, printable } from '../terminal';
import { parseQuery } from '../typed-json';

/** Standard output, with control characters escaped if it is a terminal. */
function standardOutput(): NodeJS.WritableStream {
  if (!process.stdout.isTTY) return process.stdout;
  return new Writable({
    write: (chunk: Buffer, _, done) =>
      process.stdout.write(chunk.toString().split(/\r?\n/).map(printable).join('\n'), done),
  });
}

export const exportCommand = new Command('export')
  .description('write the collection to a file, atomically, or to standard output')
  .argument('<name>')
  .argument('[file]', 'the extension picks the format, and .gz compresses')
  .argument('[query]', 'export only the matches; the file may be left out before it')
  .option('--query <query>', 'the same, as an option')
  .addOption(new Option('--to <format>', 'default on standard output: jsonl').choices(EXPORT_FORMATS))
  .action(async (name: string, first: string | undefined, second: string | undefined, { to, query: flag }) => {
    const [file, text] = first?.trimStart().startsWith('{') ? [second, first] : [first, second];
    if (text !== undefined && flag !== undefined) throw usageError('Give the query once.');
    const options = { ...placeOf(exportCommand), to, query: parseQuery(text ?? flag), onWarning: warn };
    if (file === undefined || file === '-') {
      await exportFile(name, standardOutput(), { ...options, to: to ?? (wantsJson(exportCommand) ? 'json' : 'jsonl') });
      return;
    }
    const report = await exportFile(name, file, options);
    await printResult(
      exportCommand,
      report,
      `Wrote ${plural(report.count, 'document')} to ${file} as ${report.format}.`,
    );
  });

examples(
  exportCommand,
  'stowdb export users users.csv',
  `stowdb export users adults.csv '{age: {$gte: 18}}'`,
  'stowdb export users | gzip > users.jsonl.gz',
);
