import fs from 'node:fs';
import path from 'node:path';
import axe from 'axe-core';
import { expect, test } from 'vitest';
import { openSync, tempDir } from '../support/index.mjs';
import { installPacked } from '../support/packed.mjs';
import { show, visit } from '../support/page.mjs';
import { startUi } from '../support/ui.mjs';

test('a document can be found, opened, changed and saved by keyboard alone', async () => {
  const { page, people, text, column } = await show();
  const focused = () => page.evaluate(() => document.activeElement.ariaLabel ?? document.activeElement.textContent);
  async function tabTo(name) {
    for (let presses = 0; (await focused()) !== name; presses++) {
      expect(presses, name).toBeLessThan(30);
      await page.keyboard.press('Tab');
    }
  }
  await column('id').toHaveLength(3);
  await tabTo('Filter');
  await page.keyboard.press('Tab');
  await tabTo('Filter');
  await page.keyboard.insertText('{age: {$gt: 18}}');
  await page.keyboard.press('Enter');
  await column('id').toEqual(['1', '3']);
  await tabTo('Open row 1');
  await page.keyboard.press('ArrowDown');
  await page.keyboard.press('Enter');
  await text('.panel .cm-content').toMatch('Zoë');
  await page.keyboard.press('Tab');
  await tabTo('Document');
  await page.keyboard.press('ArrowRight');
  await page.keyboard.insertText('seen: true,');
  await tabTo('Save');
  await page.keyboard.press('Enter');
  await column('seen').toEqual(['', 'true']);
  expect(people.get(3).seen).toBe(true);
  await expect.poll(focused).toBe('Open row 2');
});

test.each([
  ['light', { colorScheme: 'light' }, 'rgb(255, 255, 255)'],
  ['dark', { colorScheme: 'dark' }, 'rgb(21, 25, 27)'],
  ['narrow', { viewport: { width: 340, height: 640 } }, 'rgb(255, 255, 255)'],
])('each view fits the screen and passes the checks of axe, when %s', async (_, screen, background) => {
  const { page, people, link, button, write } = await show({ screen, indexes: ['age'] });
  await page.evaluate(axe.source);
  async function examine(selector) {
    await page.waitForSelector(selector);
    await page.waitForSelector('.busy', { state: 'detached' });
    const { violations } = await page.evaluate(() => window.axe.run({ preload: false }));
    expect(violations.map(({ id, nodes }) => `${id}: ${nodes[0].html} ${nodes[0].failureSummary}`)).toEqual([]);
    expect(await page.evaluate(() => document.documentElement.scrollWidth - innerWidth)).toBe(0);
  }
  await examine('.rows');
  expect(await page.evaluate(() => getComputedStyle(document.body).backgroundColor)).toBe(background);
  await link('Charts').click();
  await page.getByLabel('Field').selectOption('age');
  await examine('canvas');
  await link('Care').click();
  await examine('.notice.good');
  await link('Documents').click();
  await link('Open row 1').click();
  await write('Document', '{age: 1, seen: true}');
  people.updateOne({ id: 1 }, { $inc: { age: 1 } });
  await examine('.difference');
  await button('Close').click();
  await examine('dialog');
});

test('the page works from a packed install, which has none of its libraries', async () => {
  const [project, dir] = [tempDir(), tempDir()];
  const { installed } = await installPacked(project);
  expect(fs.existsSync(path.join(project, 'node_modules/preact'))).toBe(false);
  openSync('people', { dir }).add({ age: 36 });
  const ui = await startUi(['--dir', dir], { cli: path.join(installed, 'dist/cli.cjs'), cwd: project });
  const { page, link, write, button, column } = await visit(ui);
  await link('Open row 1').click();
  await write('Document', '{age: 37}');
  await button('Save').click();
  await column('age').toEqual(['37']);
  await link('Charts').click();
  await page.waitForSelector('canvas');
});
