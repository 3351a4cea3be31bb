import { Command } from 'commander';
import { examples, untilStopped, using } from '../arguments';
import { jsonLine, wantsJson } from '../output';
import { paint, say } from '../terminal';

export const watch = new Command('watch')
  .description('print each change as it is saved, until interrupted')
  .argument('<name>')
  .action((name: string) =>
    using(watch, name, 'read', async ({ core, collection }) => {
      const { stdout } = process;
      const stopped = untilStopped();
      collection.on('change', ({ type, id, doc, previous }) => {
        const content = core.table.shape.content(doc ?? previous);
        const readable = stdout.isTTY && !wantsJson(watch);
        stdout.write(
          `${readable ? `${paint('bold', type, stdout)}  ${jsonLine(content)}` : jsonLine({ type, id, doc, previous })}\n`,
        );
      });
      say(`Watching ${collection.filepath}`);
      await stopped;
    }),
  );

examples(watch, `stowdb watch orders | jq 'select(.type == "insert").doc'`);
