import { execFile } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { promisify } from 'node:util';
import { ROOT } from './processes.mjs';

const execute = promisify(execFile);

/**
 * Packs the package as `stowdb.tgz` in a project outside the checkout, and installs it there, with only its declared
 * dependencies and `others` in reach. No network is needed.
 */
export async function installPacked(project, others = []) {
  const [copy, installed, tarball] = ['source', 'node_modules/stowdb', 'stowdb.tgz'].map((name) =>
    path.join(project, name),
  );
  const { files, dependencies, scripts: _, ...manifest } = JSON.parse(fs.readFileSync(path.join(ROOT, 'package.json')));
  for (const name of [...files, 'LICENSE'])
    fs.cpSync(path.join(ROOT, name), path.join(copy, name), { recursive: true });
  // Without its scripts, so that packing does not rebuild dist under the other tests.
  fs.writeFileSync(path.join(copy, 'package.json'), JSON.stringify({ ...manifest, files, dependencies }));
  const { stdout } = await execute('npm', ['pack', '--silent'], { cwd: copy });
  fs.renameSync(path.join(copy, stdout.trim()), tarball);
  fs.mkdirSync(installed, { recursive: true });
  await execute('tar', ['xzf', tarball, '--strip-components=1'], { cwd: installed });
  fs.rmSync(copy, { recursive: true });
  for (const name of [...Object.keys(dependencies), ...others]) {
    fs.mkdirSync(path.dirname(path.join(project, 'node_modules', name)), { recursive: true });
    fs.symlinkSync(path.join(ROOT, 'node_modules', name), path.join(project, 'node_modules', name));
  }
  return { installed };
}
