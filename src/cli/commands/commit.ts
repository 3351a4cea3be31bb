import { Command } from 'commander';
import { examples, using, wholeNumber } from '../arguments';
import { printResult } from '../output';
import { plural } from '../terminal';

export const commit = new Command('commit')
  .description('bring the JSON file up to date with the journal, and take in any edit to it')
  .argument('<name>')
  .option('--migrations <n>', 'record that the data has had this many migrations, without running any', wholeNumber)
  .action((name: string, { migrations }) =>
    using(commit, name, 'write', async ({ core, collection, run }) => {
      if (migrations !== undefined)
        await run(core.writer.save([() => ({ change: { migrations }, result: undefined })]));
      await collection.commit();
      const { filepath, size } = collection;
      await printResult(
        commit,
        { filepath, count: size },
        `${filepath} is up to date, with ${plural(size, 'document')}.`,
      );
    }),
  );

examples(commit, 'stowdb commit users && git add data/users.json');
