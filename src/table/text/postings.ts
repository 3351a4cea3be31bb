/** The same numbers, with room for at least this many. */
export function grown<A extends Int32Array | Uint8Array | Float64Array>(array: A, length: number): A {
  if (length <= array.length) return array;
  const larger = new (array.constructor as new (length: number) => A)(Math.ceil(length * 1.5));
  larger.set(array);
  return larger;
}

/** What is noted for each list: where it is in the bytes, where its room ends, and its last number. */
const [START, END, LIMIT, LAST, STRIDE] = [0, 1, 2, 3, 4];
/** Two numbers of up to 53 bits, at 7 bits a byte. */
const LONGEST_ENTRY = 16;

/**
 * Lists of ascending numbers, each with a count, all in one run of bytes. An entry is twice the gap from the number
 * before, plus one if a count other than 1 follows. A list that outgrows its room moves to the end.
 */
export class Postings {
  size = 0;
  private bytes = new Uint8Array(1024);
  private used = 0;
  private lists = new Int32Array(64 * STRIDE);
  private readonly entry = new Uint8Array(LONGEST_ENTRY);

  /** Gives the position of a new, empty list. */
  create(): number {
    this.lists = grown(this.lists, (this.size + 1) * STRIDE);
    return this.size++;
  }

  add(list: number, number: number, count: number): void {
    const { lists, entry } = this;
    const at = list * STRIDE;
    let length = this.encode(2 * (number - (lists[at + LAST] as number)) + (count === 1 ? 0 : 1), 0);
    if (count !== 1) length = this.encode(count, length);
    if ((lists[at + END] as number) + length > (lists[at + LIMIT] as number)) this.move(at, length);
    const { bytes } = this;
    const end = lists[at + END] as number;
    for (let i = 0; i < length; i++) bytes[end + i] = entry[i] as number;
    lists[at + END] = end + length;
    lists[at + LAST] = number;
  }

  each(list: number, visit: (number: number, count: number) => void): void {
    const { bytes, lists } = this;
    const end = lists[list * STRIDE + END] as number;
    let at = lists[list * STRIDE + START] as number;
    const next = (): number => {
      for (let value = 0, scale = 1; ; scale *= 128) {
        const byte = bytes[at++] as number;
        value += (byte & 127) * scale;
        if (byte < 128) return value;
      }
    };
    for (let number = 0; at < end; ) {
      const head = next();
      number += head >>> 1;
      visit(number, head & 1 ? next() : 1);
    }
  }

  /** Gives back the room that the lists have moved out of, or have not filled. */
  pack(): void {
    const { bytes, lists } = this;
    let total = 0;
    for (let at = 0; at < this.size * STRIDE; at += STRIDE)
      total += (lists[at + END] as number) - (lists[at + START] as number);
    [this.bytes, this.used] = [new Uint8Array(total), 0];
    for (let at = 0; at < this.size * STRIDE; at += STRIDE) {
      const part = bytes.subarray(lists[at + START], lists[at + END]);
      this.bytes.set(part, this.used);
      this.place(at, part.length, part.length);
    }
  }

  private encode(value: number, from: number): number {
    let at = from;
    let rest = value;
    for (; rest >= 128; rest = Math.floor(rest / 128)) this.entry[at++] = (rest % 128) + 128;
    this.entry[at] = rest;
    return at + 1;
  }

  private move(at: number, more: number): void {
    const [start, end] = [this.lists[at + START] as number, this.lists[at + END] as number];
    const room = Math.ceil(1.5 * (end - start + more));
    this.bytes = grown(this.bytes, this.used + room);
    this.bytes.copyWithin(this.used, start, end);
    this.place(at, end - start, room);
  }

  private place(at: number, length: number, room: number): void {
    const { lists, used } = this;
    lists[at + START] = used;
    lists[at + END] = used + length;
    lists[at + LIMIT] = used + room;
    this.used += room;
  }
}
