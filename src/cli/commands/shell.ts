import { Command } from 'commander';
import { examples, placeOf } from '../arguments';

export const shell = new Command('shell')
  .description("open Node's REPL, with the collections as db.<name>")
  .action(async () => (await import('../repl')).runShell(placeOf(shell)));

examples(shell, 'stowdb shell', `echo 'db.users.count({ age: { $gt: 66 } })' | stowdb shell`);
