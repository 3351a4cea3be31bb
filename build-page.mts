import fs from 'node:fs';
import { build } from 'esbuild';

const OUT = 'dist/page';

/** The terms of the bundled packages ask that their notices go with every copy. */
function licencesOf(inputs: string[]): string {
  const folders = new Set(inputs.flatMap((path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []));
  const noticeOf = (folder: string): string => {
    const { name, version } = JSON.parse(fs.readFileSync(`${folder}/package.json`, 'utf8'));
    const file = fs.readdirSync(folder).find((each) => /^licen[cs]e/i.test(each));
    return `${name} ${version}\n\n${fs.readFileSync(`${folder}/${file}`, 'utf8').trim()}\n`;
  };
  return [...folders].sort().map(noticeOf).join('\n---\n\n');
}

/** Bundles the page of `stowdb ui`, with its libraries, for the browser. */
export async function buildPage(): Promise<void> {
  const { metafile } = await build({
    entryPoints: ['main.tsx', 'styles/main.css', 'index.html', 'icon.svg'].map((name) => `src/ui/page/${name}`),
    entryNames: '[name]',
    loader: { '.html': 'copy', '.svg': 'copy' },
    outdir: OUT,
    bundle: true,
    minify: true,
    metafile: true,
    target: ['chrome123', 'firefox120', 'safari17.5'],
  });
  const used = Object.values(metafile.outputs).flatMap(({ inputs }) => Object.keys(inputs));
  fs.writeFileSync(`${OUT}/LICENSES.txt`, licencesOf(used));
}
