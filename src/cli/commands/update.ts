import { Command } from 'commander';
import * as updates from '../../table/updates';
import * as writes from '../../table/writes';
import { examples, usageError, using } from '../arguments';
import { printResult } from '../output';
import { plural } from '../terminal';
import { parseObject, parseTarget } from '../typed-json';

export const update = new Command('update')
  .description('change the documents that match a query')
  .usage('[options] <name> [query] <update>')
  .argument('<name>')
  .argument('[query]', 'a MongoDB query, as JSON or JSON5')
  .argument('[update]', 'update operators as JSON; plain fields are taken as $set')
  .option('--all', 'allow an empty query, which matches every document')
  .option('--dry-run', 'say what would change, and change nothing')
  .action(async (name: string, first: string | undefined, second: string | undefined, { all, dryRun }) => {
    const text = second ?? first;
    if (text === undefined) throw usageError(`The update is missing, as in '{"$set": {"age": 37}}'.`);
    const query = parseTarget(second === undefined ? undefined : first, all);
    const given = parseObject(text, 'The update');
    const operators = Object.keys(given).some((key) => key.startsWith('$')) ? given : { $set: given };
    await using(update, name, dryRun ? 'read' : 'write', async ({ core, collection }) => {
      const trial =
        dryRun &&
        writes.decide(core.view(), core.settings, updates.update(query, operators, undefined, Infinity)).result;
      const { matchedCount, modifiedCount } = trial
        ? { matchedCount: trial.matched, modifiedCount: trial.modified }
        : await collection.updateMany(query, operators);
      const sentence = `${dryRun ? 'Would change' : 'Changed'} ${modifiedCount} of ${plural(matchedCount, 'matching document')}.`;
      await printResult(update, { matchedCount, modifiedCount, dryRun }, sentence);
    });
  });

examples(
  update,
  `stowdb update users '{"name": "Ada"}' '{"$inc": {"age": 1}}'`,
  `stowdb update users --all '{"active": true}' --dry-run`,
);
