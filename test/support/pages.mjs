import fs from 'node:fs';
import path from 'node:path';
import { ROOT } from './processes.mjs';

export const PAGES = [
  'README.md',
  'CONTRIBUTING.md',
  ...fs
    .readdirSync(path.join(ROOT, 'docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];

export function blocksOf(page, language) {
  const fenced = fs.readFileSync(path.join(ROOT, page), 'utf8').matchAll(/^```(\w+)\n(.*?)^```$/gms);
  return [...fenced].filter(([, found]) => found === language).map(([, , code]) => code);
}

/** Its examples are parts of examples/shop, and are compiled and run there. */
export const TUTORIAL = 'docs/tutorial.md';
