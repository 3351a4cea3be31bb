/** Small enough that an insert moves little, and large enough that there are few chunks to add up. */
const CHUNK = 256;

interface Chunk<K> {
  keys: K[];
  slots: number[];
  /** The position of its first pair. Only that of the first `counted` chunks is up to date. */
  start: number;
}

/**
 * Pairs of a key and a number, in order of key and then of number. Unlike the B-trees on npm it addresses them by
 * position, so the size of any range, or its thousandth pair, costs two searches.
 */
export class SortedList<K> {
  size = 0;
  private readonly chunks: Chunk<K>[] = [];
  /** The last pair of each chunk, side by side, because reaching into a chunk is a cache miss or two. */
  private readonly lastKeys: K[] = [];
  private readonly lastSlots: number[] = [];
  private counted = 0;
  /** The chunk that was read last, since reads mostly go on from there. */
  private cursor = 0;
  /** The chunk that `chunkFor` gave last. Rising keys, and a key that is checked before it is added, go there again. */
  private recent = 0;

  constructor(private readonly compare: (a: K, b: K) => number) {}

  /** Does nothing if the pair is there already. */
  add(key: K, slot: number): void {
    const { chunks } = this;
    if (chunks.length === 0) chunks.push({ keys: [], slots: [], start: 0 });
    const number = this.chunkFor(key, slot);
    const chunk = chunks[number] as Chunk<K>;
    const { keys, slots } = chunk;
    const at = this.placeIn(chunk, key, slot);
    if (slots[at] === slot && this.compare(keys[at] as K, key) === 0) return;
    for (let i = keys.length; i > at; i--) {
      keys[i] = keys[i - 1] as K;
      slots[i] = slots[i - 1] as number;
    }
    // Equal strings become one, so that searching and moving a run of them does not reach all over the heap.
    keys[at] = at > 0 && keys[at - 1] === key ? (keys[at - 1] as K) : key;
    slots[at] = slot;
    this.changed(number, 1);
    if (keys.length < CHUNK) return;
    const part = (from: number, to?: number): Chunk<K> => ({
      keys: keys.slice(from, to),
      slots: slots.slice(from, to),
      start: chunk.start,
    });
    chunks.splice(number, 1, part(0, CHUNK / 2), part(CHUNK / 2));
    this.lastKeys.splice(number, 0, keys[CHUNK / 2 - 1] as K);
    this.lastSlots.splice(number, 0, slots[CHUNK / 2 - 1] as number);
  }

  delete(key: K, slot: number): void {
    const number = this.chunkFor(key, slot);
    const chunk = this.chunks[number];
    const at = chunk ? this.placeIn(chunk, key, slot) : 0;
    if (chunk?.slots[at] !== slot || this.compare(chunk.keys[at] as K, key) !== 0) return;
    chunk.keys.splice(at, 1);
    chunk.slots.splice(at, 1);
    this.changed(number, -1);
    if (chunk.keys.length === 0)
      for (const each of [this.chunks, this.lastKeys, this.lastSlots]) each.splice(number, 1);
  }

  /** The numbers that are paired with a key. It needs no positions, so it is cheap right after a change. */
  slotsWith(key: K): number[] {
    const found: number[] = [];
    for (let number = this.chunkFor(key, -1); number < this.chunks.length; number++) {
      const chunk = this.chunks[number] as Chunk<K>;
      for (let at = this.placeIn(chunk, key, -1); at < chunk.keys.length; at++) {
        if (this.compare(chunk.keys[at] as K, key) !== 0) return found;
        found.push(chunk.slots[at] as number);
      }
    }
    return found;
  }

  /** The position of the first key that is not `before` what is sought. */
  search(before: (key: K) => boolean): number {
    const { chunks } = this;
    let low = 0;
    let high = chunks.length;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (before(this.lastKeys[middle] as K)) low = middle + 1;
      else high = middle;
    }
    if (low === chunks.length) return this.size;
    if (low >= this.counted) this.count();
    this.cursor = low;
    const { keys, start } = chunks[low] as Chunk<K>;
    low = 0;
    high = keys.length - 1;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (before(keys[middle] as K)) low = middle + 1;
      else high = middle;
    }
    return start + low;
  }

  keyAt(position: number): K {
    const chunk = this.chunkAt(position);
    return chunk.keys[position - chunk.start] as K;
  }

  slotAt(position: number): number {
    const chunk = this.chunkAt(position);
    return chunk.slots[position - chunk.start] as number;
  }

  /** Gives each pair another number, in the same order as before. */
  renumber(numbers: ArrayLike<number>): void {
    for (const slots of [...this.chunks.map((chunk) => chunk.slots), this.lastSlots]) {
      for (let i = 0; i < slots.length; i++) slots[i] = numbers[slots[i] as number] as number;
    }
  }

  private changed(number: number, by: number): void {
    const { keys, slots } = this.chunks[number] as Chunk<K>;
    this.lastKeys[number] = keys[keys.length - 1] as K;
    this.lastSlots[number] = slots[slots.length - 1] ?? 0;
    this.size += by;
    this.counted = Math.min(this.counted, number);
  }

  private count(): void {
    const { chunks } = this;
    for (; this.counted < chunks.length; this.counted++) {
      const previous = this.counted > 0 ? chunks[this.counted - 1] : undefined;
      (chunks[this.counted] as Chunk<K>).start = previous ? previous.start + previous.keys.length : 0;
    }
  }

  private chunkAt(position: number): Chunk<K> {
    const { chunks } = this;
    const last = this.cursor < this.counted ? chunks[this.cursor] : undefined;
    if (last && position >= last.start && position < last.start + last.keys.length) return last;
    this.count();
    let low = 0;
    let high = chunks.length - 1;
    while (low < high) {
      const middle = (low + high + 1) >>> 1;
      if ((chunks[middle] as Chunk<K>).start <= position) low = middle;
      else high = middle - 1;
    }
    this.cursor = low;
    return chunks[low] as Chunk<K>;
  }

  /** The first chunk that does not end before a pair, or else the last. */
  private chunkFor(key: K, slot: number): number {
    const { recent } = this;
    let low = 0;
    let high = this.chunks.length - 1;
    if (recent > 0 && recent <= high) {
      if (!this.endsBefore(recent - 1, key, slot)) high = recent - 1;
      else if (recent === high || !this.endsBefore(recent, key, slot)) return recent;
      else low = recent + 1;
    }
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.endsBefore(middle, key, slot)) low = middle + 1;
      else high = middle;
    }
    this.recent = low;
    return low;
  }

  private endsBefore(chunk: number, key: K, slot: number): boolean {
    return (this.compare(this.lastKeys[chunk] as K, key) || (this.lastSlots[chunk] as number) - slot) < 0;
  }

  private placeIn({ keys, slots }: Chunk<K>, key: K, slot: number): number {
    let low = 0;
    let high = keys.length;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((this.compare(keys[middle] as K, key) || (slots[middle] as number) - slot) < 0) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
