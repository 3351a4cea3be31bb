import { Command, Option } from 'commander';
import { importFile } from '../../transfer/import';
import { IMPORT_FORMATS } from '../../transfer/records';
import { commaList, examples, placeOf, warn, wholeNumber } from '../arguments';
import { printResult } from '../output';
import { plural, progressBar, say } from '../terminal';

const addToList = (text: string, earlier: string[] = []): string[] => [...earlier, ...commaList(text)];

export const importCommand = new Command('import')
  .description('add the documents of a file: all of them, or none')
  .argument('<name>')
  .argument(
    '<file>',
    'JSON, JSON Lines, CSV, TSV, lowdb, NeDB, LokiJS or mongoexport, gzipped or not; - for standard input',
  )
  .option('--upsert', 'replace documents that have the same id')
  .option('--dry-run', 'read and check the file, and save nothing')
  .addOption(new Option('--from <format>', 'default: detected').choices(IMPORT_FORMATS))
  .option('--key <name>', 'the array or collection to take from a lowdb, json-server or LokiJS file')
  .option('--id <field>', 'the field or column that holds the ids')
  .option('--encoding <name>', 'default: UTF-8, UTF-16 or Windows-1252, detected')
  .option('--delimiter <char>', 'CSV: default detected; "tab" for a tab', (text) =>
    /^(tab|\\t)$/.test(text) ? '\t' : text,
  )
  .option('--decimal <mark>', 'CSV: "." or ","')
  .option('--header-line <n>', 'CSV: the line that names the columns', wholeNumber)
  .option('--text <columns>', 'CSV: columns to keep as text, comma-separated', commaList)
  .option('--number <columns>', 'CSV: columns of numbers, such as 1,250.50 or €12', addToList)
  .option(
    '--date <columns>',
    'CSV: columns of dates, each perhaps with its order or unit: joined:dmy,seen:unix',
    addToList,
  )
  .option('--null <cells>', 'CSV: cells that stand for no value, such as n/a,-', addToList)
  .option('--short-rows', 'CSV: accept rows that lack their last cells')
  .option('--pk <field>', 'for a new collection: the key field')
  .option('--hk <field>', 'for a new collection: the hash field')
  .option('--ck <field>', 'for a new collection: the created field')
  .option('--mk <field>', 'for a new collection: the modified field')
  .action(async (name: string, file: string, flags) => {
    const options = { ...placeOf(importCommand), ...flags, onProgress: progressBar('Importing'), onWarning: warn };
    const report = await importFile(name, file === '-' ? process.stdin : file, options);
    for (const note of report.notes) say(note, 'warning');
    const would = flags.dryRun ? 'would have ' : '';
    const rest = flags.upsert ? `, replaced ${report.replaced} and left ${report.unchanged} as they were` : '';
    await printResult(
      importCommand,
      report,
      `Read as ${report.format}: ${would}added ${plural(report.inserted, 'document')}${rest}.`,
    );
  });

examples(
  importCommand,
  'stowdb import users users.csv',
  'stowdb import orders orders.csv --number total --date placed:dmy --null n/a',
  'stowdb import posts db.json --key posts',
  'mongoexport -d shop -c orders | stowdb import orders - --upsert',
);
