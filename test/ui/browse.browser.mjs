import { expect, test } from 'vitest';
import { openAsync, openSync, run, tempDir } from '../support/index.mjs';
import { show, visit } from '../support/page.mjs';
import { emptySchema } from '../support/schema.mjs';
import { startUi } from '../support/ui.mjs';

const range = (from, to) => Array.from({ length: to - from }, (_, i) => from + i);

test('lists the collections with counts and sizes, finds the columns, and opens a document on a click', async () => {
  const { dir, page, text, column, link } = await show();
  openSync('rooms', { dir }).add({ id: 'a', floor: 2 });
  await text('.sidebar li a').toMatch(/^people\n3 · \d+ B\nrooms\n1 · \d+ B$/);
  await text('.rows thead th').toBe('#\nid\nname\nage\nhome\nbio\ntags\ncreated\nmodified');
  await column('home').toEqual(['{city: "London"}', '', '{city: "Oslo"}']);
  await page.getByRole('cell', { name: 'Zoë' }).click();
  await text('.panel .cm-content').toMatch(/"home": {\n +"city": "Oslo"\n +}/);
  await link('rooms').click();
  await column('floor').toEqual(['2']);
  await text('.panel').toBe('');
});

test('sorts and pages, and the address keeps the view through reload and back', async () => {
  const { page, column, link, button, query, editor, text } = await show({ docs: range(0, 120).map((n) => ({ n })) });
  await query('Filter', '{n: {$gte: 10}}');
  await column('n').toEqual(range(10, 60).map(String));
  const heading = page.locator('thead').getByRole('link', { name: 'n', exact: true });
  await heading.click();
  await page.waitForSelector('[aria-sort=ascending]');
  await heading.click();
  await column('n').toEqual(range(70, 120).reverse().map(String));
  await button('Last page').click();
  await link('Open row 101').click();
  await page.reload();
  await column('n').toEqual(range(10, 20).reverse().map(String));
  await text('.panel .cm-content').toMatch('"n": 19');
  expect(await editor('Filter').innerText()).toBe('{n: {$gte: 10}}');
  await page.getByLabel('Page', { exact: true }).fill('2');
  await page.keyboard.press('Enter');
  await column('n').toEqual(range(20, 70).reverse().map(String));
  for (let i = 0; i < 6; i++) await page.goBack();
  await column('n').toEqual(range(0, 50).map(String));
  await text('.query .cm-content').not.toMatch('$gte');
});

test('shows data as text, and makes hidden marks and look-alikes plain', async () => {
  const markup = '<img src=/x onerror=alert(1)><script>alert(1)</script>';
  const docs = [markup, 'a\u202eb', '7', 7, '', null].map((value, i) => ({ id: markup + i, [markup]: value }));
  const { page, column, link, text, editor } = await show({ docs, indexes: [markup] });
  const injected = () => page.locator('img[src="/x"], body script').count();
  await column(markup).toEqual([markup, 'a\\u202eb', '"7"', '7', '""', 'null']);
  await editor('Filter').press('Control+Space');
  await link('Open row 1').click();
  await text('.panel .cm-content').toContain(markup);
  expect(await injected()).toBe(0);
  for (const [tab, shown] of [
    ['Charts', '.shares'],
    ['Care', '.list'],
  ]) {
    await link(tab).click();
    await text(shown).toContain(markup);
    expect(await injected()).toBe(0);
  }
});

test('browses, sorts and filters a million documents', async () => {
  const dir = tempDir({ damaged: true });
  await run(
    ({ stowdb, dir }) => {
      const docs = Array.from({ length: 1e6 }, (_, id) => ({ id, n: (id * 7919) % 1e6 }));
      stowdb('many', { dir, hk: '', ck: '', mk: '' }).insertMany(docs);
    },
    { dir },
  );
  const { page, column, button, text, query } = await visit(await startUi(['--dir', dir]));
  await column('id').toEqual(range(0, 50).map(String));
  await text('.facts').toMatch('1,000,000 documents');
  await page.locator('thead').getByRole('link', { name: 'n', exact: true }).click();
  await column('n').toEqual(range(0, 50).map(String));
  await button('Last page').click();
  await column('n').toEqual(range(999_950, 1e6).map(String));
  await query('Filter', '{n: {$lt: 3}}');
  await column('n').toEqual(['0', '1', '2']);
});

test.each([
  ['one text', () => 'lorem ipsum '.repeat(850_000)],
  ['many items', () => range(0, 150_000).map((n) => ({ n, text: 'x'.repeat(50) }))],
  ['millions of numbers', () => range(0, 5e6).map((n) => n % 10)],
])('opens, edits and saves a document of 10 MB in %s', async (_, make) => {
  const { page, people, link, text, editor, button } = await show({ docs: [{ id: 1, body: make() }] });
  await link('Open row 1').click();
  await editor('Document').press('ControlOrMeta+Home');
  await page.keyboard.press('ArrowRight');
  await page.keyboard.insertText('seen: true,');
  expect((await page.content()).length).toBeLessThan(200_000);
  await button('Save').click();
  await text('.toasts').toMatch('Saved');
  expect(people.get(1).seen).toBe(true);
  expect(JSON.stringify(people.get(1).body) === JSON.stringify(make())).toBe(true);
});

test('says what to do when there is nothing, no match, no token or no server', async () => {
  const dir = tempDir();
  const ui = await startUi(['--dir', dir]);
  const { page, text, query, link } = await visit(ui);
  await text('main').toMatch(/No collections yet.*stowdb import/s);
  const notes = openSync('notes', { dir, indexes: ['n'] });
  await text('main').toMatch('No documents yet');
  notes.add({ n: 1 });
  await query('Filter', '{n: 2}');
  await link('Show all documents').click();
  await text('.facts').toMatch('1 document');

  const stranger = await visit({ ...ui, url: `${ui.origin}/#token=wrong` });
  await stranger.text('body').toMatch(/^This address has no valid token\s+Open the address that stowdb ui printed/);
  ui.process.kill();
  await text('[role=alert]').toMatch('still running');
  expect(await page.locator('.pulse').innerText()).toBe('offline');
});

test('shows, follows and edits a PostgreSQL database', async () => {
  const url = await emptySchema();
  const people = await openAsync('people', { url });
  await people.add({ id: 1, name: 'Ada' });
  const { column, link, write, button, text } = await visit(await startUi(['--url', url]));
  await column('name').toEqual(['Ada']);
  await text('.place').toMatch(/^postgres:\/\/127\.0\.0\.1:\d+\/postgres/);
  await people.add({ id: 2, name: 'Bo' });
  await link('Open row 2').click();
  await write('Document', '{name: "Cy"}');
  await button('Save').click();
  await column('name').toEqual(['Ada', 'Cy']);
});
