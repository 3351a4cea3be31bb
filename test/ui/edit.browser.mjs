import { expect, test } from 'vitest';
import { content, eventually, ids, openSync, run } from '../support/index.mjs';
import { show } from '../support/page.mjs';

test('adds, changes and deletes a document, and says that no schema applies', async () => {
  const { page, people, button, write, text, link, column } = await show();
  await button('Add document').click();
  await text('.panel footer').toMatch("application's schema is not applied");
  await page.keyboard.type('{name: "Bo", "__proto__": {a: 1}}');
  await button('Add').dblclick();
  await link('Open it').click();
  await text('.panel .cm-content').toMatch('"__proto__"');
  expect(JSON.stringify(content(people.all().slice(3)))).toBe('[{"name":"Bo","__proto__":{"a":1}}]');

  await write('Document', '{name: "Cy"}');
  await page.keyboard.press('ControlOrMeta+Enter');
  await column('name').toEqual(['Ada', 'Émile', 'Zoë', 'Cy']);
  await link('Open row 1').click();
  await button('Delete…').click();
  expect(people.size).toBe(4);
  await button('Delete').click();
  await column('name').toEqual(['Émile', 'Zoë', 'Cy']);
});

test('a first document creates a collection', async () => {
  const { dir, page, button, write, column } = await show();
  await button('+ New collection').click();
  await page.getByLabel('Name').fill('order lines');
  await page.keyboard.press('Enter');
  await write('Document', '{item: "tea"}');
  await button('Add').click();
  await column('item').toEqual(['tea']);
  expect(content(openSync('order lines', { dir }).all())).toEqual([{ item: 'tea' }]);
});

test('what cannot be stored as it was typed is refused, and stays in the editor', async () => {
  const { people, button, write, text } = await show({ view: { open: '1' } });
  const before = people.all();
  for (const [typed, reason] of [
    ['{"name": ', 'not valid JSON'],
    ['{"n": 12345678901234567890}', 'would be rounded'],
    ['{"n": 1e999}', 'infinite'],
    ['{"a": 1, "a": 2}', 'same field twice'],
    ['{"id": 9}', 'cannot be changed'],
    ['{"modified": "today"}', 'would be lost'],
  ]) {
    await write('Document', typed);
    await button('Save').click();
    await text('.panel [role=alert]').toMatch(reason);
    await text('.panel .cm-content').toBe(typed);
  }
  expect(people.all()).toEqual(before);
});

test("another process's writes appear without moving the text, the cursor or the focus of an edit", async () => {
  const { dir, page, editor, column, text } = await show({ view: { open: '1' } });
  await editor('Filter').pressSequentially('{half');
  await editor('Document').press('ControlOrMeta+Home');
  await page.keyboard.press('ArrowRight');
  await page.keyboard.type('no');
  const firstLine = () => page.locator('.panel .cm-line').first().boundingBox();
  const before = await firstLine();
  await run(
    ({ stowdb, dir }) => {
      stowdb('people', { dir }).add({ name: 'Bo' });
      stowdb('people', { dir }).updateOne({ id: 1 }, { $inc: { age: 1 } });
    },
    { dir },
  );
  await column('age').toEqual(['37', '17', '29', '']);
  await text('.conflict').toMatch('valid JSON');
  await page.keyboard.type('te: 1,');
  await text('.panel .cm-content').toMatch(/^{note: 1,\n.*"age": 36/s);
  await text('.query .cm-content').toBe('{half}');
  expect(await firstLine()).toEqual(before);
});

test('a document that has changed shows the difference, and takes an edit only on top of it', async () => {
  const { page, people, button, write, text } = await show({ view: { open: '1' } });
  await write('Document', '{id: 1, name: "Ada L.", age: 40, home: {city: "London", street: "Strand"}}');
  people.updateOne({ id: 1 }, { $set: { age: 37, 'home.city': 'Ockham', title: 'Countess' } });
  await text('.difference tbody tr').toMatch(
    /^age\s+36\s+37\s+40\nhome.city\s+"London"\s+"Ockham"\s*\ntitle\s+missing\s+"Countess"/,
  );
  await page.keyboard.press('ControlOrMeta+Enter');
  expect(await button('Save').isDisabled()).toBe(true);
  await button('Keep mine instead').click();
  expect(people.get(1).name).toBe('Ada');
  await page.keyboard.press('ControlOrMeta+Enter');
  await text('.toasts').toMatch('Saved');
  expect(content([people.get(1)])).toEqual([
    { name: 'Ada L.', age: 40, home: { city: 'Ockham', street: 'Strand' }, title: 'Countess' },
  ]);
});

test('a change that comes between the click and the save is not overwritten either', async () => {
  const { page, people, button, write, text } = await show({ view: { open: '2' } });
  await page.route('**/api/replace', (route) => {
    people.updateOne({ id: 2 }, { $set: { age: 18 } });
    return route.continue();
  });
  await write('Document', '{name: "Mine"}');
  await Promise.all([page.waitForResponse('**/api/replace'), button('Save').click()]);
  await text('.difference tbody').toMatch(/age\s+17\s+18/);
  await button('Discard mine').click();
  await text('.panel .cm-content').toMatch(/"Émile",\n +"age": 18/);
  expect(people.get(2).name).toBe('Émile');
});

test('changes that do not clash are saved on top in one step, even across a rename of the key', async () => {
  const { people, button, write, text } = await show({ docs: [{ id: 1, a: 1, b: 1 }], view: { open: '1' } });
  await write('Document', '{id: 1, a: 2, b: 1}');
  people.renameFields({ pk: '_id' });
  await text('.difference').toMatch('_id');
  people.updateOne({ _id: 1 }, { $inc: { b: 1 } });
  await text('.difference').toMatch(/b\s+1\s+2/);
  await button('Save mine on top').click();
  await text('.toasts').toMatch('Saved');
  expect(people.find({}, { projection: { hash: 0, created: 0, modified: 0 } })).toEqual([{ _id: 1, a: 2, b: 2 }]);
});

test('each item of an array that an edit would undo is shown, with the warning and the buttons in sight', async () => {
  const items = Array.from({ length: 40 }, (_, n) => ({ n }));
  const { page, people, button, write, text } = await show({ docs: [{ id: 1, items }], view: { open: '1' } });
  await write('Document', JSON.stringify({ id: 1, items: items.with(0, { n: 'mine' }) }));
  people.updateOne({ id: 1 }, { $set: { items: [...items.map(({ n }) => ({ n: n + 1 })), 'pushed'] } });
  await text('.conflict').toMatch(/items.40\s+missing\s+"pushed"\s+missing.*undoes 41 changes/s);
  const [box, last] = [await page.locator('.conflict').boundingBox(), await button('Keep mine instead').boundingBox()];
  expect(last.y + last.height).toBeLessThan(box.y + box.height);
});

test('a write that is under way is made once, is not offered as cancellable, and tells of its failure anywhere', async () => {
  const { page, people, button, write, text, link } = await show();
  const hold = (name) => new Promise((resolve) => page.route(`**/api/${name}`, resolve, { times: 1 }));
  let held = hold('insert');
  await button('Add document').click();
  await write('Document', '{id: 1}');
  await button('Add').click();
  await button('Close').click();
  await text('.panel, dialog').toBe('');
  await button('Add document').click();
  expect(await button('Add').isDisabled()).toBe(true);
  await link('Open row 2').click();
  await text('.panel .cm-content').toMatch('Émile');
  await (await held).continue();
  await text('.toasts').toMatch('already in the collection');
  await link('Open it').click();
  await text('.panel .cm-content').toBe('{id: 1}');

  held = hold('removeCounted');
  await button('Delete all…').click();
  await button('Delete 3 documents').click();
  for (let i = 0; i < 3; i++) await page.keyboard.press('Escape');
  await text('dialog[open]').toMatch('Deleting…');
  expect(await button('Cancel').isDisabled()).toBe(true);
  await (await held).continue();
  await text('dialog').toBe('');
  expect(people.size).toBe(0);
});

test('an edit stays in sight when its collection is dropped', async () => {
  const { people, button, write, text, column } = await show({ view: { open: '1' } });
  await write('Document', '{name: "Last"}');
  people.drop();
  await text('main').toMatch('does not exist');
  await button('Add it again').click();
  await column('name').toEqual(['Last']);
});

test('the editor takes no typing during a save, after which it closes', async () => {
  const { page, people, write, text } = await show({ view: { open: '2' } });
  const held = new Promise((resolve) => page.route('**/api/replace', resolve));
  await write('Document', '{name: "Mine"}');
  await page.keyboard.press('ControlOrMeta+Enter');
  const route = await held;
  await page.keyboard.type('more');
  await text('.panel .cm-content').toBe('{name: "Mine"}');
  await route.continue();
  await text('.panel').toBe('');
  expect(people.get(2).name).toBe('Mine');
});

test('an edit outlives going elsewhere and the deletion of its document, and is discarded only on request', async () => {
  const { page, people, button, write, text, link } = await show({ view: { open: '1' } });
  await write('Document', '{id: 1, name: "Draft"}');
  await page.keyboard.press('Escape');
  await button('Cancel').click();
  await link('Care').click();
  await text('.panel').toBe('');
  people.delete({ id: 1 });
  await page.goBack();
  await text('.panel [role=alert]').toMatch('has been deleted');
  await button('Add it again').click();
  await eventually(() => people.get(1)?.name).toBe('Draft');

  await link('Open row 1').click();
  await write('Document', '{}');
  await button('Close').click();
  await button('Discard').click();
  await text('.panel').toBe('');
  await link('Open row 1').click();
  await text('.panel .cm-content').toMatch('Émile');
});

test('deleting many asks first, with the count, and keeps what has changed since', async () => {
  const { people, button, query, text, column } = await show();
  await button('Delete all…').click();
  await text('dialog').toMatch(/^Delete 3 documents from people\?.*every document/s);
  await button('Cancel').click();
  await query('Filter', '{age: {$gt: 18}}');
  await button('Delete matches…').click();
  await text('dialog h2').toMatch('Delete 2 documents');
  people.add({ id: 4, name: 'Bo', age: 50 });
  people.updateOne({ id: 3 }, { $inc: { age: 1 } });
  await column('name').toEqual(['Ada', 'Zoë', 'Bo']);
  await button('Delete 2 documents').click();
  await text('.toasts').toMatch('Deleted 1 document. 1 had changed');
  expect(ids(people.all())).toEqual([2, 3, 4]);
});

test('with --read-only the page offers no change', async () => {
  const { page, button, editor, text, link } = await show({
    flags: ['--read-only'],
    view: { open: '1' },
    indexes: ['age'],
  });
  const offered = () => button(/Add|Delete|Save|New|Drop|Create/).count();
  await editor('Document').press('x');
  await text('.panel .cm-content').toMatch(/^{\n/);
  expect(await page.locator('.badge').innerText()).toBe('read-only');
  expect(await offered()).toBe(0);
  await link('Care').click();
  await text('.list').toMatch('age_1');
  expect(await offered()).toBe(0);
});
