import { Command } from 'commander';
import { commaList, examples, parseObject, parseQuery, using, wholeNumber } from '../arguments';
import { printRows } from '../output';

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
  .argument('[query]', 'a MongoDB query as JSON')
  .option('--sort <fields>', 'comma-separated; a leading "-" sorts downwards')
  .option('--limit <n>', 'print at most this many', wholeNumber)
  .option('--skip <n>', 'leave out the first ones', wholeNumber)
  .option('--fields <fields>', 'print only these, comma-separated', commaList)
  .action(async (name: string, text: string | undefined, { sort, limit, skip, fields }) => {
    const query = parseQuery(text);
    await using(find, name, 'read', async ({ core, collection }) => {
      const {
        fields: { pk, hk, ck, mk },
      } = core.table.shape;
      const wanted: string[] | undefined = fields;
      const projection = wanted && Object.fromEntries([...(pk ? [[pk, 0]] : []), ...wanted.map((field) => [field, 1])]);
      const docs = collection.find(query, { sort: sort && parseSort(sort), limit, skip, projection });
      await printRows(find, docs, wanted ? [] : [pk, mk, ck, hk]);
    });
  });

examples(
  find,
  `stowdb find users '{"age": {"$gte": 18}}' --sort -age --limit 10`,
  'stowdb find users --fields name,address.city | jq .name',
);
