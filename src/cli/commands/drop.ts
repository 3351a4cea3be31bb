import { createInterface } from 'node:readline/promises';
import { Command } from 'commander';
import { examples, usageError, using } from '../arguments';
import { printResult } from '../output';
import { plural, printable } from '../terminal';

async function confirm(what: string): Promise<void> {
  if (!process.stdin.isTTY) throw usageError(`This would delete ${what}. Pass --yes if you mean that.`);
  const lines = createInterface({ input: process.stdin, output: process.stderr });
  const ended = new Promise<string>((resolve) => lines.once('close', () => resolve('')));
  const answer = await Promise.race([lines.question(printable(`Delete ${what}? [y/N] `)).catch(() => ''), ended]);
  lines.close();
  if (!/^y(es)?$/i.test(answer.trim())) throw usageError('Nothing was deleted.');
}

export const drop = new Command('drop')
  .description('delete a collection, with its indexes')
  .argument('<name>')
  .option('-y, --yes', 'do not ask first')
  .action((name: string, { yes }) =>
    using(drop, name, 'write', async ({ collection }) => {
      const { size: count, filepath } = collection;
      const what = `${filepath}, with ${plural(count, 'document')}`;
      if (!yes) await confirm(what);
      await collection.drop();
      await printResult(drop, { filepath, count }, `Deleted ${what}.`);
    }),
  );

examples(drop, 'stowdb drop sessions --yes');
