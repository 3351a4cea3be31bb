import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';

const HOST = fileURLToPath(new URL('host.mjs', import.meta.url));
const HANG_MS = 60_000;

/** A running host.mjs. */
class HostProcess {
  answers = [];
  wake = () => {};
  stderr = '';

  constructor(args) {
    this.child = spawn(process.execPath, [HOST, ...args]);
    this.child.stdin.on('error', () => {});
    this.child.stderr.on('data', (text) => (this.stderr += text));
    createInterface({ input: this.child.stdout }).on('line', (line) => this.add(JSON.parse(line)));
    this.ended = once(this.child, 'close').then(() => this.add({ died: true, stderr: this.stderr }));
  }

  add(answer) {
    this.answers.push(answer);
    this.wake();
  }

  send(message) {
    this.child.stdin.write(`${JSON.stringify(message)}\n`);
    return this.next();
  }

  /** Its next answer, or word that it has `paused` or `died`. */
  next() {
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => reject(new Error('A call hangs.')), HANG_MS);
      this.wake = () => {
        if (this.answers.length === 0) return;
        clearTimeout(timer);
        this.wake = () => {};
        resolve(this.answers.shift());
      };
      this.wake();
    });
  }

  /** It says that it pauses just before it does, so the signal is repeated until it has gone on. */
  resume() {
    const timer = setInterval(() => this.child.kill('SIGCONT'), 5);
    return this.next().finally(() => clearInterval(timer));
  }
}

/** The processes of many runs. Each is used again until it dies, and one spare starts ahead of need. */
export class Processes {
  byName = new Map();

  constructor(root, url) {
    this.args = [root, url ? new URL(url).port : ''];
    this.spare = new HostProcess(this.args);
  }

  get(name) {
    if (!this.byName.has(name)) {
      this.byName.set(name, this.spare);
      this.spare = new HostProcess(this.args);
    }
    return this.byName.get(name);
  }

  async kill(name) {
    const running = this.byName.get(name);
    this.byName.delete(name);
    running?.child.kill('SIGKILL');
    await running?.ended;
  }

  async killAll() {
    await Promise.all([...this.byName.keys()].map((name) => this.kill(name)));
  }

  async close() {
    this.byName.set('spare', this.spare);
    await this.killAll();
  }
}
