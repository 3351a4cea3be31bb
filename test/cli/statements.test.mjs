import { PassThrough, Readable } from 'node:stream';
import { expect, test } from 'vitest';
import { statementsOf } from '../../src/cli/statements';

async function cut(script) {
  const statements = [];
  try {
    for await (const code of statementsOf(Readable.from(script.split('\n')), ['exit'])) statements.push(code.trimEnd());
    return { statements };
  } catch ({ message }) {
    return { statements, message };
  }
}

test.each([
  'if (a) {\n  b();\n}\nelse if (c)\n{\n  d();\n}\n\n// or\n/* at\nlast */\nelse\n  e();',
  'try {\n  await a();\n}\ncatch {\n}\nfinally {\n}',
  'do\n{\n  a();\n}\nwhile (b);',
  'const a = 1\n  + 2\n  - 3\n  / 4\n  , b = c\n  ? d\n  : e\n  ?.f\n  && g\ninstanceof H',
  'const a = b\n  [0]\n  (1)',
  'const f = (\n  a,\n  ...rest\n) => `\n.exit\n\n`',
  '{ a: 1,\n  b: 2\n}',
  'db.users.\n  find(\n    {}\n  )',
])('%j is one statement', async (code) => {
  expect(await cut(`before()\n${code}\nafter()`)).toEqual({ statements: ['before()', code, 'after()'] });
});

test('a bracket, a pattern or a command at the margin begins a statement', async () => {
  const statements = ['a()', '[b]', '(c)', '/d/.test(e)', '++f', 'elsewhere()', '.exit'];
  expect(await cut(statements.join('\n'))).toEqual({ statements });
});

test.each([
  ['if (a) {\n  oops oops\n  remove();\n}\nafter()', /^line 2: .*syntax error/],
  ['if (a) {\n  "open\n  remove();\n}\nafter()', /^line 2: .*Invalid or unexpected token/],
  ['if (a) {\n  remove();', /^line 2: .*middle of a statement/],
  ['const some = all()\n  .filter(old)\nremove(some)', /^line 2: .*end the line before with the dot/],
  ['\n/* open\nremove()', /^line 3: the comment is never closed/],
])('nothing of %j is run', async (code, problem) => {
  expect(await cut(`before()\n${code}`)).toEqual({ statements: ['before()'], message: expect.stringMatching(problem) });
});

test('a statement runs when the input pauses, and the script stops if it turns out to go on', async () => {
  const lines = new PassThrough({ objectMode: true });
  const statements = statementsOf(lines, []);
  lines.write('if (a) b()');
  expect((await statements.next()).value).toBe('if (a) b()\n');
  lines.write('else {');
  await expect(statements.next()).rejects.toThrow(/line 2: .*too late/);
});
