import path from 'node:path';

export function fsError(code, target) {
  return Object.assign(new Error(`${code}: simulated, '${target}'`), { code });
}

/**
 * A disk that remembers what has been flushed. A file keeps `durable` bytes for certain. A folder keeps its
 * `durable` entries, and any selection of the changes `pending` since, each of which is atomic.
 */
export class Disk {
  nodes = new Map();
  ticks = 0;
  /** Set for a disk that takes names for the same if this gives the same for them. */
  fold;

  constructor() {
    this.root = this.make(true).ino;
  }

  make(isDir, mode = 0o644) {
    const kind = isDir
      ? { entries: new Map(), durable: new Map(), pending: [] }
      : { data: Buffer.alloc(0), durable: 0, dropped: [] };
    const node = { ino: ++this.ticks, isDir, mode, ...kind };
    this.nodes.set(node.ino, this.touch(node));
    return node;
  }

  touch(node) {
    node.mtimeMs = ++this.ticks + 0.5;
    node.ctimeMs = node.mtimeMs;
    return node;
  }

  find(target) {
    let node = this.nodes.get(this.root);
    for (const part of target.split('/'))
      if (part) node = this.nodes.get(node?.entries?.get(this.spelling(node, part)));
    return node;
  }

  spelling(dir, name) {
    return (this.fold && [...dir.entries.keys()].find((each) => this.fold(each) === this.fold(name))) || name;
  }

  need(target) {
    const node = this.find(target);
    if (!node) throw fsError('ENOENT', target);
    return node;
  }

  /** Sets or, without a node, removes names of one folder, as one atomic change. */
  setNames(...pairs) {
    const dir = this.need(path.dirname(pairs[0][0]));
    const change = pairs.map(([target, node]) => [this.spelling(dir, path.basename(target)), node?.ino]);
    for (const [, node] of pairs) if (node) node.ctimeMs = ++this.ticks + 0.5;
    applyTo(dir.entries, change);
    dir.pending.push(change);
  }

  append(node, bytes) {
    node.data = Buffer.concat([node.data, bytes]);
    this.touch(node);
  }

  flush(node) {
    if (node.isDir) Object.assign(node, { durable: new Map(node.entries), pending: [] });
    else node.durable = node.data.length;
  }

  /** As on Linux, a failed flush gives up on the data: it stays readable, but no later flush will write it. */
  failFlush(node) {
    if (!node.isDir) node.dropped = [...node.dropped, [node.durable, node.data.length]];
  }

  /** Puts a file there for good, as if long ago. */
  plant(target, text) {
    if (!this.find(path.dirname(target))) this.setNames([path.dirname(target), this.make(true)]);
    const node = this.make(false);
    this.append(node, Buffer.from(text));
    this.setNames([target, node]);
    for (const each of this.nodes.values()) this.flush(each);
  }

  /** What a later process finds if this one is killed now. With `lose`, each node is then passed through it. */
  copy(lose) {
    const disk = new Disk();
    const visit = (ino) => {
      if (disk.nodes.has(ino)) return;
      const old = this.nodes.get(ino);
      const node = old.isDir ? { ...old, entries: new Map(old.entries), pending: [...old.pending] } : { ...old };
      disk.nodes.set(ino, node);
      lose?.(node);
      if (!node.isDir) return;
      for (const child of [...node.entries.values(), ...node.durable.values()]) visit(child);
      for (const change of node.pending) for (const [, child] of change) if (child) visit(child);
    };
    disk.nodes.clear();
    disk.ticks = this.ticks;
    visit(this.root);
    return disk;
  }

  /** What is left if the power goes now. */
  afterPowerLoss(random) {
    const chance = random.pick([0, 0.5, 0.5, 1]);
    return this.copy((node) => {
      if (node.isDir) {
        node.entries = new Map(node.durable);
        for (const change of node.pending) if (random.next() < chance) applyTo(node.entries, change);
      } else if (node.durable < node.data.length || node.dropped.length > 0) {
        node.data = tear(node, random);
        node.dropped = [];
      }
      this.flush(node);
    });
  }
}

function applyTo(entries, change) {
  for (const [name, ino] of change) {
    if (ino) entries.set(name, ino);
    else entries.delete(name);
  }
}

/** Keeps none, some or all of the unflushed bytes, and may leave NULs anywhere among those it keeps. */
function tear({ data, durable, dropped }, random) {
  const unflushed = data.length - durable;
  const kept = random.pick([0, random.below(unflushed + 1), unflushed, unflushed]);
  const torn = Buffer.from(data.subarray(0, durable + kept));
  for (let holes = random.below(3); holes > 0; holes--) {
    const from = durable + random.pick([0, random.below(kept)]);
    torn.fill(0, from, Math.min(torn.length, from + random.pick([1 + random.below(200), kept])));
  }
  for (const [from, to] of dropped) torn.fill(0, Math.min(from, torn.length), Math.min(to, torn.length));
  return torn;
}
