import fs from 'node:fs';
import { expect, test } from 'vitest';
import { eventually, openSync } from '../support/index.mjs';
import { PEOPLE, show } from '../support/page.mjs';
import { RUNAWAY } from '../support/ui.mjs';

test('a filter shows its count, its time and its index, and a mistake its reason', async () => {
  const { query, column, text } = await show({ indexes: ['age'] });
  await query('Filter', '{age: 29}');
  await column('name').toEqual(['Zoë']);
  await text('.facts').toMatch(/^1 document[\d.]+ m?sindex on age$/);
  await query('Filter', "{'home.city': {$regex: '^L'}}");
  await column('name').toEqual(['Ada']);
  await text('.facts').toMatch('no index');
  for (const [filter, reason] of [
    ['{age: {$gtt: 1}}', 'Did you mean "$gt"'],
    ['{name: /A/}', 'Nothing is evaluated'],
    ['{age: 1, age: 2}', 'same field twice'],
    ['{age: {$ne: NaN}}', 'NaN'],
    ['{name: {$regex: "\\.x"}}', 'For a backslash'],
    ['[1]', 'one object'],
  ]) {
    await query('Filter', filter);
    await text('[role=alert]').toContain(reason);
    await text('.rows, .toolbar button').toBe('');
  }
});

test('a text search leads to the index that it lacks, and then ranks its matches', async () => {
  const { page, query, column, text, link, button } = await show();
  await query('Text', 'program');
  await link('Go to the indexes').click();
  await page.getByLabel('Fields of a new index').fill('name, bio');
  await button('Text').click();
  await button('Create index').click();
  await text('.list').toMatch(/name, bio\s+text/);
  await link('Documents').click();
  await column('name').toEqual(['Zoë', 'Ada']);
  await text('.facts').toMatch('index on name, bio');
});

test('a pipeline joins by name, follows the other collection, and shows a whole result', async () => {
  const { dir, query, column, text, link } = await show();
  const pets = openSync('pets', { dir });
  pets.add({ owner: 3, name: 'Rex' });
  await query(
    'Pipeline',
    `[{$match: {age: {$gt: 18}}}, {$lookup: {from: "pets", localField: "id", foreignField: "owner", as: "pets"}},
      {$project: {pets: "$pets.name"}}]`,
  );
  await column('pets').toEqual(['[]', '["Rex"]']);
  pets.add({ owner: 1, name: 'Puff' });
  await column('pets').toEqual(['["Puff"]', '["Rex"]']);
  await link('Open row 2').click();
  await text('.panel').toMatch(/^Result 2.*"Rex"/s);
  pets.update({ name: 'Rex' }, { name: 'Fido' });
  await text('.panel').toMatch('Fido');
  await text('.panel button').toBe('✕');
});

test("a pipeline's rows are gone while a filter runs, and what was typed for each kind of query is kept", async () => {
  const { page, query, column, button, write, link, text } = await show();
  await query('Pipeline', '[{$sort: {age: 1}}]');
  await column('id').toEqual(['2', '3', '1']);
  await write('Pipeline', '[{$unfinished');
  const held = new Promise((resolve) => page.route('**/api/page', resolve, { times: 1 }));
  await button('Filter').click();
  const route = await held;
  expect(await page.locator('.rows').count()).toBe(0);
  await route.continue();
  await button('Pipeline').click();
  await link('Care').click();
  await link('Documents').click();
  await text('.query .cm-content').toBe('[{$unfinished');
});

test('the editor completes fields, operators, stages and references', async () => {
  const { page, editor, column, text, button } = await show();
  const complete = async (typed, offered) => {
    await page.keyboard.type(typed);
    await text('.cm-tooltip [aria-selected] .cm-completionLabel').toBe(offered);
    // The editor ignores a key that comes just as the list opens.
    await eventually(async () => {
      if (await page.locator('.cm-tooltip').count()) await page.locator('.cm-tooltip [aria-selected]').click();
      return page.locator('.cm-tooltip').count();
    }).toBe(0);
  };
  await column('id').toHaveLength(3);
  await editor('Filter').focus();
  await complete('{cit', 'home.city');
  await complete(': {$exi', '$exists');
  await page.keyboard.type(': false');
  await page.keyboard.press('Enter');
  await text('.query .cm-content').toBe('{"home.city": {$exists: false}}');
  await column('name').toEqual(['Émile']);

  await button('Pipeline').click();
  await editor('Pipeline').focus();
  await complete('[{$sortB', '$sortByCount');
  await complete(': "$na', '$name');
  await page.keyboard.press('ControlOrMeta+Enter');
  await column('count').toEqual(['1', '1', '1']);
});

test('exports every result, in order, as JSON or as CSV that runs no formula', async () => {
  const docs = Array.from({ length: 70 }, (_, id) => ({ id, note: `=${id}` }));
  const { page, people, query, button, text } = await show({ docs, view: { sort: 'id', order: 'down' } });
  const exported = async (label) => {
    const [download] = await Promise.all([page.waitForEvent('download'), button(label).click()]);
    return [download.suggestedFilename(), fs.readFileSync(await download.path(), 'utf8')];
  };
  await text('.facts').toMatch('70 documents');
  const [name, json] = await exported('Export JSON');
  expect([name, JSON.parse(json)]).toEqual(['people.json', people.all().reverse()]);
  await query('Pipeline', '[{$limit: 2}, {$project: {note: 1}}]');
  await text('.facts').toMatch('2 results');
  expect(await exported('Export CSV')).toEqual(['people.csv', "id,note\r\n0,'=0\r\n1,'=1\r\n"]);
});

test('a query that runs away is stopped, stays stopped, and leaves the page live', async () => {
  const { people, query, button, text, column } = await show({ docs: [...PEOPLE, RUNAWAY.doc] });
  await column('id').toHaveLength(4);
  await query('Filter', JSON.stringify(RUNAWAY.filter));
  await button('Stop').click();
  people.add({ name: 'Bo' });
  await text('.sidebar small').toMatch(/^5 /);
  await text('[role=alert]').toMatch('You stopped it');
  await query('Filter', '{name: "Bo"}');
  await column('name').toEqual(['Bo']);
});
