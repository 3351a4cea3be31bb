#!/usr/bin/env node
import { Command, CommanderError } from 'commander';
import { version } from '../../package.json';
import { hasCode, messageOf, StowError } from '../errors';
import { Malformed } from '../format/malformed';
import { examples } from './arguments';
import { add } from './commands/add';
import { aggregate } from './commands/aggregate';
import { backup } from './commands/backup';
import { backups } from './commands/backups';
import { check } from './commands/check';
import { commit } from './commands/commit';
import { copy } from './commands/copy';
import { count } from './commands/count';
import { createIndex } from './commands/create-index';
import { remove } from './commands/delete';
import { drop } from './commands/drop';
import { exportCommand } from './commands/export';
import { find } from './commands/find';
import { get } from './commands/get';
import { importCommand } from './commands/import';
import { indexes } from './commands/indexes';
import { ls } from './commands/ls';
import { prune } from './commands/prune';
import { renameFields } from './commands/rename-fields';
import { repair } from './commands/repair';
import { restore } from './commands/restore';
import { search } from './commands/search';
import { shell } from './commands/shell';
import { ui } from './commands/ui';
import { update } from './commands/update';
import { watch } from './commands/watch';
import { printable, say } from './terminal';

const FAILED = 1;
const MISUSED = 2;

const program = new Command('stowdb')
  .description('Look into, move and repair stowdb collections. Safe to run beside a live application.')
  .version(version)
  .option('--dir <folder>', 'the folder of the collections (default: $STOWDB_DIR, else ./data)')
  .option('--url <url>', 'a PostgreSQL database instead (default: $STOWDB_URL)')
  .option('--pg-schema <name>', 'the schema in that database (default: by its search path)')
  .option('--json', 'print one JSON value, for scripts')
  .configureHelp({ showGlobalOptions: true })
  .configureOutput({ outputError: (text, write) => write(text.split('\n').map(printable).join('\n')) })
  .exitOverride();

for (const command of [
  ls,
  shell,
  ui,
  find,
  get,
  count,
  search,
  aggregate,
  indexes,
  createIndex,
  add,
  update,
  remove,
  drop,
  watch,
  importCommand,
  exportCommand,
  commit,
  renameFields,
  check,
  repair,
  backup,
  backups,
  restore,
  prune,
  copy,
]) {
  program.addCommand(command.copyInheritedSettings(program));
}
examples(
  program,
  'stowdb import users users.csv',
  `stowdb find users '{age: {$gte: 18}}' --limit 5`,
  'stowdb help find',
);

function fail(error: unknown): void {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? 0 : MISUSED;
    return;
  }
  // Anything else is a bug of ours, for which the stack is wanted.
  if (error instanceof StowError || error instanceof Malformed) say(error.message, 'error');
  else console.error(error);
  process.exitCode = hasCode(error, 'INVALID_NAME', 'INVALID_OPTION', 'INVALID_QUERY') ? MISUSED : FAILED;
}

process.stdout.on('error', (error) => {
  // A reader that has seen enough, like `head`, is no failure.
  if (hasCode(error, 'EPIPE')) process.exit();
  say(`Could not write the output: ${messageOf(error)}.`, 'error');
  process.exit(FAILED);
});
process.stderr.on('error', () => {});

program.parseAsync().catch(fail);
