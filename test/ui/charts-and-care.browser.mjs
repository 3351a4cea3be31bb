import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { bucket } from '../support/bucket.mjs';
import { eventually, openDatabase, openSync, tempDir } from '../support/index.mjs';
import { show, visit } from '../support/page.mjs';
import { s3Flags, startUi } from '../support/ui.mjs';

/** The figures under a chart, and the share of its canvas that is painted in the chart's green. */
const drawn = (page) =>
  eventually(() =>
    page.evaluate(() => {
      const canvas = document.querySelector('canvas');
      const { data = [] } = canvas?.getContext('2d').getImageData(0, 0, canvas.width, canvas.height) ?? {};
      let green = 0;
      for (let i = 0; i < data.length; i += 4) if (data[i + 3] > 200 && data[i + 1] > data[i] + 60) green++;
      const figures = [...document.querySelectorAll('details tr')].map((row) =>
        [...row.cells].map((cell) => cell.textContent),
      );
      const share = (4 * green) / data.length;
      return { figures, paint: share > 0.03 ? 'bars' : share > 0 ? 'line' : 'none' };
    }),
  );

const docs = [
  { age: 1, team: 'red', born: '2020-01-05' },
  { age: 1, team: 'red', born: '2020-01-05T10:00:00.000Z' },
  { age: 3, team: 'blue', born: '2020-02-04' },
  { age: 'unknown' },
];

test('a field has its types, its share of missing, its commonest values, and a histogram or a timeline', async () => {
  const { page, people, text, query } = await show({ docs, view: { tab: 'charts' } });
  const bins = (...counts) => counts.map((count, i) => [`${i + 1} to under ${i + 2}`, String(count)]);
  await text('[aria-label=Types]').toMatch(/number\s+3\s+75%\s+text\s+1\s+25%/);
  await drawn(page).toEqual({ paint: 'bars', figures: bins(2, 0, 1) });
  people.add({ age: 2 });
  await drawn(page).toEqual({ paint: 'bars', figures: bins(2, 1, 1) });

  await page.getByLabel('Field').selectOption('team');
  await text('[aria-label=Types]').toMatch('Missing in 40% of 5 documents');
  await text('[aria-label="Commonest values"]').toMatch(/2 different values\s+red\s+2\s+40%\s+blue\s+1/);
  await query('Filter', '{age: 1}');
  await text('[aria-label=Types]').toMatch('Missing in 0% of 2 documents');
  await page.goBack();
  await page.getByLabel('Field').selectOption('born');
  await text('.card h2').toMatch(/^Timeline/);
  await drawn(page).toMatchObject({ figures: expect.arrayContaining([['2020-01-05 to under 2020-01-06', '2']]) });
});

test("a pipeline's result is drawn as bars, or as a line in the order of its scale", async () => {
  const { page, query, button, text } = await show({ docs, view: { tab: 'charts' } });
  await query(
    'Pipeline',
    '[{$match: {team: {$exists: true}}}, {$group: {_id: "$age", n: {$sum: 1}, sum: {$sum: "$age"}}}, {$sort: {_id: -1}}]',
  );
  await drawn(page).toEqual({
    paint: 'bars',
    figures: [
      ['3', '1'],
      ['1', '2'],
    ],
  });
  await button('Line').click();
  await page.getByLabel('Draw').selectOption('sum');
  await page.reload();
  await drawn(page).toEqual({
    paint: 'line',
    figures: [
      ['1', '2'],
      ['3', '3'],
    ],
  });
  await query('Pipeline', '[{$project: {team: 1}}]');
  await text('.empty').toMatch('no number to draw');
});

test('indexes are created, refused and dropped', async () => {
  const { page, people, button, text } = await show({ docs, view: { tab: 'care' } });
  const names = () => people.listIndexes().map(({ name }) => name);
  await page.getByLabel('Fields of a new index').fill('team');
  await button('Unique').click();
  await button('Create index').click();
  await text('[role=alert]').toMatch('"red"');
  await page.getByLabel('Fields of a new index').fill('team, born');
  await page.keyboard.press('Enter');
  await text('.list').toMatch(/team_1_born_1\s+team, born\s+unique/);
  await button('Drop team_1_born_1').click();
  await text('dialog').toMatch('Duplicates will no longer be refused');
  expect(names()).toEqual(['id_', 'team_1_born_1']);
  await button('Drop').click();
  await text('.list th').toBe('id_');
  expect(names()).toEqual(['id_']);
});

test('the state of the files is that of a check, also where a collection does not open', async () => {
  const { text } = await show({ view: { tab: 'care' } });
  await text('[aria-label="Stored data"]').toMatch(/Sound, with 3 documents.\s+Nobody holds the lock/);
  await text('[aria-label=Backups]').toMatch('--bucket');

  const dir = tempDir({ damaged: true });
  fs.writeFileSync(path.join(dir, 'broken.json'), '[{"id": 1},\n{"id"');
  const broken = await visit(await startUi(['--dir', dir]));
  await broken.text('.sidebar small').toBe('does not open');
  await broken.text('main > [role=alert]').toMatch('stowdb repair');
  await broken.button('Check now').click();
  await broken.text('[aria-label="Stored data"]').toMatch(/1 problem.*line 2/s);
});

test('a file that is damaged while it is shown gets a warning', async () => {
  const dir = tempDir({ damaged: true });
  const people = openSync('people', { dir });
  people.add({ name: 'Ada' });
  people.close();
  const { text, column, button } = await visit(await startUi(['--dir', dir]));
  await column('name').toEqual(['Ada']);
  fs.writeFileSync(path.join(dir, 'people.json'), '[{"name": ');
  await text('main > .warning').toMatch('people.json');
  await button('Dismiss').click();
  await text('main > .warning').toBe('');
});

test('with S3 flags the backups are on a timeline, and a failure to list them is told', async () => {
  const { remote, proxy } = await bucket();
  const env = {
    ...process.env,
    AWS_ACCESS_KEY_ID: remote.s3AccessKey,
    AWS_SECRET_ACCESS_KEY: remote.s3SecretAccessKey,
  };
  const { dir, page, people, button, text } = await show({
    ...remote,
    env,
    flags: s3Flags(remote),
    view: { tab: 'care' },
  });
  await text('[aria-label=Backups]').toMatch('no backups under this prefix');
  await people.s3();
  people.add({});
  await (await openDatabase({ dir, ...remote })).s3();
  await button('List again').click();
  await text('[aria-label="The newest backups"]').toMatch(
    /Whole database\s+4 documents.*This collection\s+3 documents/s,
  );
  const marks = await page.locator('.lane').evaluateAll((lanes) => lanes.map((lane) => lane.children.length));
  expect(marks).toEqual([1, 2]);
  proxy.rule = () => ({ status: 403, code: 'AccessDenied' });
  await button('List again').click();
  await text('[aria-label=Backups] [role=alert]').toMatch(/denied/i);
});
