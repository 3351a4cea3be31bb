import { Command, InvalidArgumentError } from 'commander';
import { parseOptions } from '../../collection/calls/options';
import { hasCode, messageOf, StowError } from '../../errors';
import { backendFor } from '../../storage/backends';
import { examples, placeOf, untilStopped, usageError, wholeNumber } from '../arguments';
import { jsonLine, wantsJson } from '../output';
import { addS3Flags, s3Options } from '../s3-flags';
import { say, writeOut } from '../terminal';

function portNumber(text: string): number {
  if (wholeNumber(text) > 65_535) throw new InvalidArgumentError('It must be at most 65535.');
  return Number(text);
}

export const ui: Command = addS3Flags(new Command('ui'))
  .description('browse, query and edit the collections in a live page, until interrupted')
  .option('--port <n>', 'the port on 127.0.0.1; 0 takes a free one', portNumber, 4780)
  .option('--read-only', 'forbid changes')
  .action(async ({ port, readOnly = false, bucket, prefix, region, endpoint }) => {
    const place = placeOf(ui);
    if (place.dir === ':memory:') throw usageError('Another process cannot see collections that are in memory.');
    const s3 = (bucket ?? prefix ?? region ?? endpoint) ? s3Options(ui) : undefined;
    const settings = parseOptions({ ...place, ...s3 });
    const label = backendFor(settings).describe(settings);
    const warn = (message: string): void => say(message, 'warning');
    const { startUi } = await import('../../ui/server/server');
    const { url, close } = await startUi({ place, label, s3, port, readOnly, warn }).catch((error) => {
      if (error instanceof StowError || !hasCode(error, 'EADDRINUSE', 'EACCES')) throw error;
      throw new StowError('IO', `Could not use port ${port} (${messageOf(error)}). Pass --port 0 to take a free one.`);
    });
    const stopped = untilStopped();
    say(`Showing ${label}${readOnly ? ', read-only' : ''}. Open this address, and press Ctrl+C here to stop:`);
    await writeOut(`${wantsJson(ui) ? jsonLine({ url }) : url}\n`);
    await stopped;
    await close();
  });

examples(ui, 'stowdb ui --dir data', 'stowdb ui --url "$DATABASE_URL" --read-only --port 0');
