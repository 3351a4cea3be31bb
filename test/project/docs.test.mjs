import fs from 'node:fs';
import path from 'node:path';
import pg from 'pg';
import { describe, expect, inject, test } from 'vitest';
import { content, ROOT, readJson, start, tempDir } from '../support/index.mjs';
import { blocksOf, PAGES, TUTORIAL } from '../support/pages.mjs';

// In an example, "x; // => y" and "x; // throws CODE" are assertions, and so is "command  # => output".
function programOf(blocks) {
  const code = blocks
    .join('\n')
    .replace(/^(.*); \/\/ => (.*)$/gm, 'assert.deepEqual($1, $2);')
    .replace(/^(.*); \/\/ throws (\w+)$/gm, "await assert.rejects(async () => $1, { code: '$2' });");
  return `import assert from 'node:assert/strict';
    const require = (await import('node:module')).createRequire(process.cwd() + '/');\n${code}`;
}

function scriptOf(blocks) {
  const commands = blocks.filter((block) => !block.startsWith('npm ')).join('\n');
  return commands.replace(/^(.*?) +# => (.*)$/gm, (_, command, output) => `test "$(${command})" = '${output}'`);
}

/** A project that has stowdb installed, with the test's servers in its environment. */
function project() {
  const cwd = tempDir();
  fs.mkdirSync(path.join(cwd, 'node_modules/.bin'), { recursive: true });
  fs.symlinkSync(ROOT, path.join(cwd, 'node_modules/stowdb'));
  for (const name of ['zod', 'keyv', 'express-session'])
    fs.symlinkSync(path.join(ROOT, 'node_modules', name), path.join(cwd, 'node_modules', name));
  fs.symlinkSync(path.join(ROOT, 'dist/cli.cjs'), path.join(cwd, 'node_modules/.bin/stowdb'));
  const s3 = inject('s3');
  const env = {
    ...process.env,
    PATH: `${cwd}/node_modules/.bin:${process.env.PATH}`,
    DATABASE_URL: inject('postgres'),
    AWS_ENDPOINT_URL: s3.s3Endpoint,
    AWS_ACCESS_KEY_ID: s3.s3AccessKey,
    AWS_SECRET_ACCESS_KEY: s3.s3SecretAccessKey,
  };
  return { cwd, env, input: '' };
}

test('the tutorial shows the code of examples/shop', () => {
  const folder = path.join(ROOT, 'examples/shop');
  const files = fs.readdirSync(folder).filter((name) => name.endsWith('.mts'));
  const code = files.map((name) => fs.readFileSync(path.join(folder, name), 'utf8')).join('\n');
  const blocks = blocksOf(TUTORIAL, 'ts');
  expect([blocks.length > 5, blocks.filter((block) => !code.includes(block))]).toEqual([true, []]);
});

describe.each(PAGES)('%s', (page) => {
  const [script, program] = [scriptOf(blocksOf(page, 'sh')), programOf(blocksOf(page, 'js'))];

  if (blocksOf(page, 'js').length > 0) {
    test('has examples that run and give what they say', async () => {
      const where = project();
      const shell = await start('sh', ['-exc', script], where).done;
      expect(shell.code, shell.stderr).toBe(0);
      expect(await start(process.execPath, ['--input-type=module', '-e', program], where).done).toMatchObject({
        code: 0,
        stderr: '',
      });

      for (const statement of blocksOf(page, 'sql')) {
        const client = new pg.Client(where.env.DATABASE_URL);
        await client.connect();
        expect((await client.query(statement).finally(() => client.end())).rows).toHaveLength(1);
      }
      if (page !== 'README.md') return;
      const [shown, written] = [
        JSON.parse(blocksOf(page, 'text')[0]),
        readJson(path.join(where.cwd, 'data/users.json')),
      ];
      expect([content(written), written[0].hash]).toEqual([content(shown), shown[0].hash]);
    });
  }

  test('has links that lead somewhere', () => {
    const anchorsOf = (file) =>
      fs
        .readFileSync(file, 'utf8')
        .match(/^#+ .*/gm)
        .map((line) => line.replace(/^#+ /, '').toLowerCase().replaceAll(' ', '-'));
    const links = fs.readFileSync(path.join(ROOT, page), 'utf8').matchAll(/\]\((?!https:)([^)#]*)(?:#([^)]*))?\)/g);
    const broken = [...links].filter(([, target, anchor]) => {
      const file = target ? path.join(ROOT, page, '..', target) : path.join(ROOT, page);
      return !fs.existsSync(file) || (anchor && !anchorsOf(file).includes(anchor));
    });
    expect(broken.map(([link]) => link)).toEqual([]);
  });
});
