import { afterAll, beforeAll, expect } from 'vitest';
import { launchBrowser } from './browser.mjs';
import { eventually, later, openSync, tempDir } from './index.mjs';
import { startUi } from './ui.mjs';

let browser;
beforeAll(async () => {
  browser = await launchBrowser();
});
afterAll(() => browser?.close());

/**
 * Opens a view of a running `stowdb ui`, in a browser context with these options. After the test, the page must have
 * thrown nothing, broken no rule of its policy, and asked nothing of another origin.
 */
export async function visit(ui, view = {}, options = {}) {
  const context = await browser.newContext(options);
  const page = await context.newPage();
  const faults = [];
  page.setDefaultTimeout(30_000);
  page.on('pageerror', (error) => faults.push(error.stack));
  page.on('console', (message) => /Content Security|Trusted/i.test(message.text()) && faults.push(message.text()));
  page.on('request', (request) => new URL(request.url()).origin === ui.origin || faults.push(request.url()));
  later(async () => {
    await context.close();
    expect(faults).toEqual([]);
  });
  await page.goto(`${ui.url}&${new URLSearchParams(view)}`);

  const button = (name, within = page) => within.getByRole('button', { name, exact: typeof name === 'string' });
  const editor = (name) => page.getByRole('textbox', { name, exact: true });
  const textOf = async (selector) => (await page.locator(selector).allInnerTexts()).join('\n');
  /** Puts text in an editor as a paste does. */
  async function write(name, text) {
    await editor(name).press('ControlOrMeta+a');
    await page.keyboard.insertText(text);
  }
  return {
    page,
    button,
    editor,
    write,
    link: (name) => page.getByRole('link', { name }),
    /** An assertion about the text of what a selector finds, which waits until it holds. */
    text: (selector) => eventually(() => textOf(selector), 30_000),
    /** The same for the cells of a column. */
    column: (field) =>
      eventually(
        () =>
          page.evaluate((name) => {
            const [head, ...rows] = document.querySelector('.rows')?.rows ?? [];
            const at = [...(head?.cells ?? [])].findIndex((cell) => cell.textContent === name);
            return rows.map((row) => row.cells[at]?.textContent);
          }, field),
        60_000,
      ),
    async query(mode, text) {
      await button(mode).click();
      await write(mode, text);
      await button('Run').click();
    },
  };
}

export const PEOPLE = [
  { id: 1, name: 'Ada', age: 36, home: { city: 'London' }, bio: 'Wrote the first program' },
  { id: 2, name: 'Émile', age: 17, tags: ['chess'], bio: 'Plays chess' },
  { id: 3, name: 'Zoë', age: 29, home: { city: 'Oslo' }, bio: 'Writes programs about programs' },
];

/** A folder with the collection `people`, a server for it, and a page. */
export async function show({ docs = PEOPLE, view, flags = [], screen, env, ...options } = {}) {
  const dir = tempDir();
  const people = openSync('people', { dir, ...options });
  people.insertMany(docs);
  const ui = await startUi(['--dir', dir, ...flags], { env });
  return { dir, people, ui, ...(await visit(ui, { collection: 'people', ...view }, screen)) };
}
