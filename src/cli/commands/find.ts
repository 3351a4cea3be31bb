import { Command } from 'commander';
import { type Doc, fieldsOf } from '../../document/json';
import { show, suggest } from '../../errors';
import { commaList, examples, using, wholeNumber } from '../arguments';
import { printDocuments } from '../output';
import { say } from '../terminal';
import { parseObject, parseQuery } from '../typed-json';

/** `age,-name` and `age,name:desc`, or the JSON that the library takes. */
function parseSort(text: string): object {
  if (text.trimStart().startsWith('{')) return parseObject(text, 'The sort');
  const terms = commaList(text).map((term) => [
    term.replace(/^[-+]|:(asc|desc|-?1)$/g, ''),
    /^-|:(desc|-1)$/.test(term) ? -1 : 1,
  ]);
  return Object.fromEntries(terms);
}

export const find = new Command('find')
  .description('print the documents that match a query')
  .argument('<name>')
  .argument('[query]', 'a MongoDB query, as JSON or JSON5')
  .option('--sort <fields>', 'comma-separated; a leading "-" sorts downwards')
  .option('--limit <n>', 'print at most this many', wholeNumber)
  .option('--skip <n>', 'leave out the first ones', wholeNumber)
  .option('--fields <fields>', 'print only these, comma-separated', commaList)
  .action(async (name: string, text: string | undefined, { sort, limit, skip, fields }) => {
    const query = parseQuery(text);
    await using(find, name, 'read', async ({ core, collection }) => {
      const names = core.table.shape.fields;
      const wanted: string[] | undefined = fields;
      const projection =
        wanted && Object.fromEntries([...(names.pk ? [[names.pk, 0]] : []), ...wanted.map((field) => [field, 1])]);
      const found: Doc[] = collection.find(query, { sort: sort && parseSort(sort), limit, skip, projection });
      for (const field of collection.size > 0 ? (wanted ?? []) : []) {
        if (collection.findOne({ [field]: { $exists: true } })) continue;
        say(`No document has the field ${show(field)}.${suggest(field, fieldsOf(collection.all()))}`, 'warning');
      }
      const first = wanted?.map((field) => field.split('.')[0] as string);
      const inOrder = (doc: Doc): object =>
        Object.fromEntries(
          first?.filter((field) => Object.hasOwn(doc, field)).map((field) => [field, doc[field]]) ?? [],
        );
      await printDocuments(find, first ? found.map(inOrder) : found, names, first);
    });
  });

examples(
  find,
  `stowdb find users '{age: {$gte: 18}}' --sort -age --limit 10`,
  'stowdb find users --fields name,address.city | jq .name',
);
