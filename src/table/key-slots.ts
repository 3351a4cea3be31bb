import type { Key } from '../document/shape';

/** Differs in each process, so that nobody can prepare ids that all collide. */
const SEED = (Math.random() * 2 ** 32) | 0;
const MIN_CELLS = 8;

function mix(hash: number, value: number): number {
  const product = Math.imul(hash ^ value, 0x9e3779b1);
  return product ^ (product >>> 15);
}

function hashOf(key: Key): number {
  if (typeof key !== 'string') {
    // A caller may ask for anything, though only strings and numbers are ever there.
    if (typeof key !== 'number') return 0;
    return (key | 0) === key ? mix(mix(SEED, key), SEED) : hashOf(String(key));
  }
  let hash = SEED;
  for (let i = 0; i < key.length; i++) hash = mix(hash, key.charCodeAt(i));
  return mix(hash, SEED);
}

/**
 * Finds the slot of a key, through a hash table that holds only numbers. A `Map` of many strings reads several other
 * keys on the way to one, and all of them when it grows, and each of those reads is a cache miss.
 */
export class KeySlots {
  size = 0;
  /** Two numbers a cell: the hash, and the slot plus one, which is 0 if the cell is free. At least half are free. */
  private cells = new Int32Array(2 * MIN_CELLS);
  /** By slot. Reading them from the documents would be one more cache miss. */
  private keys: (Key | undefined)[] = [];

  get(key: Key): number | undefined {
    const entry = this.cells[this.find(key, hashOf(key)) + 1] as number;
    return entry === 0 ? undefined : entry - 1;
  }

  /** The slot of a key. If it has none, it gets the one after the last. */
  ensure(key: Key): number {
    if (4 * this.size >= this.cells.length) this.rebuild(2 * this.cells.length);
    const { cells } = this;
    const hash = hashOf(key);
    const at = this.find(key, hash);
    if (cells[at + 1] !== 0) return (cells[at + 1] as number) - 1;
    cells[at] = hash;
    cells[at + 1] = this.keys.push(key);
    this.size++;
    return this.keys.length - 1;
  }

  /** Gives the slot that the key had, which is not used again. */
  delete(key: Key): number | undefined {
    const { cells } = this;
    const mask = cells.length - 1;
    let hole = this.find(key, hashOf(key));
    const entry = cells[hole + 1] as number;
    if (entry === 0) return undefined;
    // A search stops at a free cell, so those that had to pass this one move back.
    for (let at = (hole + 2) & mask; cells[at + 1] !== 0; at = (at + 2) & mask) {
      const passed = (at - ((cells[at] as number) << 1)) & mask;
      if (passed < ((at - hole) & mask)) continue;
      cells[hole] = cells[at] as number;
      cells[hole + 1] = cells[at + 1] as number;
      hole = at;
    }
    cells[hole + 1] = 0;
    this.keys[entry - 1] = undefined;
    this.size--;
    return entry - 1;
  }

  /**
   * Closes the holes that deletes have left, and gives back room. `numbers` has the new slot for each old one, for a hole
   * that of the next key, and at its end their count.
   */
  renumber(numbers: ArrayLike<number>): void {
    this.keys = this.keys.filter((_, slot) => numbers[slot] !== numbers[slot + 1]);
    let length = 2 * MIN_CELLS;
    while (4 * this.size >= length) length *= 2;
    this.rebuild(length, numbers);
  }

  /** Where the cell of a key begins, or else the free one that it would get. */
  private find(key: Key, hash: number): number {
    const { cells } = this;
    const mask = cells.length - 1;
    for (let at = (hash << 1) & mask; ; at = (at + 2) & mask) {
      const entry = cells[at + 1] as number;
      if (entry === 0 || (cells[at] === hash && this.keys[entry - 1] === key)) return at;
    }
  }

  private rebuild(length: number, numbers?: ArrayLike<number>): void {
    const old = this.cells;
    const cells = new Int32Array(length);
    const mask = length - 1;
    for (let from = 0; from < old.length; from += 2) {
      const entry = old[from + 1] as number;
      if (entry === 0) continue;
      let at = ((old[from] as number) << 1) & mask;
      while (cells[at + 1] !== 0) at = (at + 2) & mask;
      cells[at] = old[from] as number;
      cells[at + 1] = numbers ? (numbers[entry - 1] as number) + 1 : entry;
    }
    this.cells = cells;
  }
}
