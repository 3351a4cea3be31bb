import { Command } from 'commander';
import type { Fields } from '../../document/json';
import { Decoder } from '../../format/decoder';
import { Scanner } from '../../format/scanner';
import { examples, usageError, using } from '../arguments';
import { printDocuments } from '../output';
import { parseObjects, scanObjects } from '../typed-json';

async function readInput(): Promise<Fields[]> {
  if (process.stdin.isTTY) throw usageError('Give the documents as arguments, or pipe them in.');
  const decoder = new Decoder({ hint: () => 'Send UTF-8, or use "stowdb import"' });
  const scanner = new Scanner();
  const docs: Fields[][] = [];
  for await (const chunk of process.stdin)
    docs.push(scanObjects(scanner, decoder.decode(chunk), 'The document', false));
  return docs.flat().concat(scanObjects(scanner, decoder.decode(), 'The document', true));
}

export const add = new Command('add')
  .description('add documents, and print them as stored')
  .argument('<name>')
  .argument('[documents...]', 'JSON objects or arrays of them (default: standard input)')
  .action(async (name: string, given: string[]) => {
    const piped = given.length === 0 || given.join() === '-';
    const docs = piped ? await readInput() : given.flatMap((text) => parseObjects(text, 'The document'));
    if (docs.length === 0) throw usageError('There are no documents to add.');
    await using(add, name, 'create', async ({ core, collection }) => {
      const stored = await collection.insertMany(docs);
      await printDocuments(add, stored, core.table.shape.fields);
    });
  });

examples(add, `stowdb add users '{"name": "Ada", "age": 36}'`);
