import { Command } from 'commander';
import type { Options } from '../../collection/types/options';
import { copyCollection } from '../../transfer/copy';
import { examples, placeOf, usageError, warn } from '../arguments';
import { printResult } from '../output';
import { plural } from '../terminal';

function place(text: string | undefined): Options {
  if (text === undefined) return placeOf(copy);
  return text.includes('://') ? { url: text, pgSchema: copy.optsWithGlobals().pgSchema } : { dir: text };
}

export const copy: Command = new Command('copy')
  .description('copy a collection between a folder and a database, ids and timestamps intact')
  .argument('<name>')
  .option('--from <place>', 'a folder or a postgres:// URL (default: --dir or --url)')
  .option('--to <place>', 'a folder or a postgres:// URL (default: --dir or --url)')
  .option('--replace', 'allow a target that has documents; they are kept beside it')
  .action(async (name: string, { from, to, replace }) => {
    if (from === undefined && to === undefined) throw usageError('Say where to copy with --to or --from.');
    const result = await copyCollection(name, { from: place(from), to: place(to), replace, warn });
    await printResult(copy, result, `Copied ${plural(result.count, 'document')} to ${result.to}.`);
  });

examples(
  copy,
  'stowdb copy users --from ./data --to postgres://app@db.internal/app',
  'STOWDB_URL=postgres://… stowdb copy users --to ./data',
);
