import { Command } from 'commander';
import { examples, using } from '../arguments';
import { printResult } from '../output';
import { plural } from '../terminal';
import { parseTarget } from '../typed-json';

export const remove = new Command('delete')
  .description('delete the documents that match a query')
  .argument('<name>')
  .argument('[query]', 'a MongoDB query, as JSON or JSON5')
  .option('--all', 'allow an empty query, which matches every document')
  .option('--dry-run', 'say what would be deleted, and change nothing')
  .action(async (name: string, text: string | undefined, { all, dryRun }) => {
    const query = parseTarget(text, all);
    await using(remove, name, dryRun ? 'read' : 'write', async ({ collection }) => {
      const deletedCount = dryRun ? collection.count(query) : (await collection.deleteMany(query)).deletedCount;
      await printResult(
        remove,
        { deletedCount, dryRun },
        `${dryRun ? 'Would delete' : 'Deleted'} ${plural(deletedCount, 'document')}.`,
      );
    });
  });

examples(remove, `stowdb delete sessions '{"expires": {"$lt": "2026-01-01"}}' --dry-run`);
