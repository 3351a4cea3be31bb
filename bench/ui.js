// How long the page of `stowdb ui` takes, in Chromium, with a million documents and with one of 10 MB: node bench/ui.js
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import stowdb from '../dist/index.mjs';
import { launchBrowser } from '../test/support/browser.mjs';
import { run } from '../test/support/processes.mjs';
import { startUi } from '../test/support/ui.mjs';
import { median, timed } from './data.js';
import { format, table } from './report.js';

const dir = fs.mkdtempSync(path.join(os.tmpdir(), 'stowdb-bench-'));
const rows = [];

await run(
  ({ stowdb, dir }) => {
    const person = (_, n) => ({
      name: `User ${n}`,
      city: `City ${n % 1000}`,
      score: (n * 7919) % 1e6,
      tags: ['a', 'b'],
    });
    stowdb('many', { dir, indexes: ['city'] }).insertMany(Array.from({ length: 1e6 }, person));
    const items = Array.from({ length: 150_000 }, (_, n) => ({ n, text: 'x'.repeat(48) }));
    stowdb('large', { dir }).add({ id: 'items', items }, { id: 'text', text: 'lorem ipsum '.repeat(850_000) });
  },
  { dir },
);

const browser = await launchBrowser();
const page = await browser.newPage();
page.setDefaultTimeout(120_000);
const began = performance.now();
const ui = await startUi(['--dir', dir]);

const go = (view) =>
  page.evaluate((hash) => location.assign(hash), `#${new URLSearchParams({ token: ui.token, ...view })}`);
/** Looks at each frame, where Playwright's own waiting would back off. */
const shown = (selector, text = '') =>
  page.waitForFunction(
    ([where, wanted]) => document.querySelector(where)?.textContent.includes(wanted),
    [selector, text],
  );

async function measure(title, count, step) {
  const times = [];
  for (let i = 0; i < count; i++) {
    await sleep(200 + 37 * i);
    times.push(await step(i));
  }
  rows.push([title, format(median(times), 'ms'), count > 1 ? format(Math.max(...times), 'ms') : '']);
}
/** From a view that shows no table, so that what is waited for is new. */
const viewing = (view, selector, text) => async () => {
  await go({ collection: 'many', query: '{id: 0}' });
  await shown('.empty', 'Nothing matches');
  return timed(() => go({ collection: 'many', ...view }).then(() => shown(selector, text)));
};

try {
  await page.goto(`${ui.url}&collection=many`);
  await shown('.rows', 'User 0');
  rows.push(['From the command to the first page', format(performance.now() - began, 'ms'), '']);
  await measure('The last page', 5, viewing({ page: 20_000 }, '.rows', 'User 999999'));
  await measure('A filter with an index', 5, viewing({ query: '{city: "City 7"}' }, '.rows'));
  await measure('A filter without one', 5, viewing({ query: '{score: {$lt: 10}}' }, '.rows'));
  await measure('A sort without an index', 5, viewing({ sort: 'score' }, '.rows'));
  await measure('The middle page of that sort', 3, viewing({ sort: 'score', page: 10_000 }, '.rows'));
  await measure('The charts of a field', 3, viewing({ tab: 'charts', field: 'score' }, '.shares'));

  const many = stowdb('many', { dir });
  const { id } = many.findOne();
  await go({ collection: 'many' });
  await measure("Until another process's write shows", 20, (i) => {
    many.updateOne({ id }, { $set: { name: `Change ${i}.` } });
    return timed(() => shown('.rows', `Change ${i}.`));
  });

  const save = async (i) => {
    await page.getByRole('textbox', { name: 'Document' }).press('ControlOrMeta+Home');
    await page.keyboard.press('End');
    await page.keyboard.insertText(`"edit${i}": 1,`);
    const closed = () => page.waitForFunction(() => !document.querySelector('.panel'));
    return timed(() => page.keyboard.press('ControlOrMeta+Enter').then(closed));
  };
  const open = (collection, key) =>
    timed(() => go({ collection, open: JSON.stringify(key) }).then(() => shown('.panel .cm-line')));
  await measure('The first save', 1, () => open('many', id).then(() => save('First')));
  await measure('Later saves', 5, (i) => open('many', id).then(() => save(i)));
  for (const [key, kind] of [
    ['text', 'one text'],
    ['items', '150,000 objects'],
  ]) {
    await measure(`Opening 10 MB of ${kind}`, 3, () =>
      go({ collection: 'large' })
        .then(() => sleep(500))
        .then(() => open('large', key)),
    );
    await measure('A key typed in it', 5, () =>
      timed(() => page.getByRole('textbox', { name: 'Document' }).press(' ')),
    );
    await measure('Saving it', 3, (i) => open('large', key).then(() => save(i)));
  }
  many.close();
  console.log(table(['', 'median', 'slowest'], rows));
} finally {
  ui.process.kill();
  await Promise.all([browser.close(), ui.process.done]);
  fs.rmSync(dir, { recursive: true });
}
