import { Command } from 'commander';
import { repair as repairCollection } from '../../transfer/repair';
import { examples, placeOf } from '../arguments';
import { printResult } from '../output';
import { plural, say } from '../terminal';

export const repair = new Command('repair')
  .description(
    'rebuild a damaged collection from all that is readable; exits with 1 if anything was lost or is still wrong',
  )
  .argument('<name>')
  .action(async (name: string) => {
    const report = await repairCollection(name, placeOf(repair));
    const { repaired, count, kept, lost, notes, problems } = report;
    for (const note of notes) say(note, problems.includes(note) ? 'error' : 'warning');
    for (const loss of lost) say(`Not saved: ${loss}`, 'error');
    const documents = plural(count, 'document');
    const sentences = [
      repaired && `Repaired ${name}, which now has ${documents}.`,
      kept && `The damaged originals are in ${kept}.`,
      problems.length > 0 &&
        `${name} has ${plural(problems.length, 'problem')} that only you can put right. Change or delete the documents named above.`,
    ].filter(Boolean);
    await printResult(repair, report, sentences.join(' ') || `${name} needs no repair. It has ${documents}.`);
    if (lost.length + problems.length > 0) process.exitCode = 1;
  });

examples(repair, 'stowdb repair users');
