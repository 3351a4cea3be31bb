import { copyFields } from '../document/copy';
import { idMaker, type NewId } from '../document/ids';
import { type Doc, type Fields, isArray, isObject } from '../document/json';
import { HASH_SAMPLE, type Key, type Shape } from '../document/shape';
import { StowError, show, showSome } from '../errors';
import { Decoder } from './decoder';
import { Malformed, NotACollection } from './malformed';
import { NedbSigns } from './nedb-log';
import { type Format, type Found, Scanner } from './scanner';

export interface Parsed {
  docs: Doc[];
  /** Undefined for a blank file. */
  format: Format | undefined;
  /** Whether any id, hash or timestamp had to be set. */
  completed: boolean;
  /** Whether any document needed none of that, and so was written by stowdb. */
  anyIntact: boolean;
  /** Whether any document had no id. */
  /** The ids that were made up. */
  madeUp: Set<Key>;
  /** Managed fields in which documents had data of their own, which is or will be replaced. */
  occupied: Set<string>;
  /** The lines of documents whose hash did not match their content. */
  rehashed: number[];
}

/** The fields of a lone object that look like collections, as in a lowdb file. Empty if it looks like a document. */
export function collectionsIn(value: Doc, pk: string): string[] {
  if (pk && Object.hasOwn(value, pk)) return [];
  const lists = Object.keys(value).filter((field) => isArray(value[field]));
  const holdsDocs = lists.some((field) => isObject((value[field] as Doc[])[0]));
  return holdsDocs || lists.length === Object.keys(value).length ? lists : [];
}

/** Runs a step on the document from `line`, and blames that line if the document is refused. */
export function atLine<T>(line: number, step: () => T): T {
  try {
    return step();
  } catch (error) {
    throw error instanceof StowError ? new Malformed(line, error.message.replace(/\.$/, '')) : error;
  }
}

/** Reads a collection file that anyone may have written, chunk by chunk. Throws `Malformed`. */
export class CollectionReader {
  private readonly decoder = new Decoder({ hint: () => 'Save the file as UTF-8' });
  private readonly scanner = new Scanner();
  private readonly nedb = new NedbSigns();
  private readonly lines = new Map<Key, number>();
  private readonly parsed: Parsed = {
    docs: [],
    format: undefined,
    completed: false,
    anyIntact: false,
    madeUp: new Set(),
    occupied: new Set(),
    rehashed: [],
  };
  private readonly newId: NewId;
  private first: Found | undefined;
  /** The first documents that came with a hash as long as ours, as they are in the file. */
  private readonly hashed: Doc[] = [];

  constructor(
    private readonly shape: Shape,
    idLength: number,
  ) {
    this.newId = idMaker(idLength, (id) => this.lines.has(id));
  }

  push(chunk?: Buffer): void {
    const objects: Found[] = [];
    try {
      this.scanner.push(this.decoder.decode(chunk), objects);
    } finally {
      // What comes before a syntax error may show that the file is no collection, and must not be repaired as one.
      for (const found of objects) {
        this.first ??= found;
        if (this.scanner.format === 'jsonl') this.refuseNedb(found);
        this.add(found.value, found.line);
      }
    }
  }

  /** `expected` is the format the file is known to have, which settles what a lone object is. */
  end(expected?: Format): Parsed {
    this.push();
    this.scanner.end();
    const { format } = this.scanner;
    if (format === 'jsonl' && expected !== 'jsonl' && this.parsed.docs.length === 1)
      this.checkLone(this.first as Found);
    // In a file that is known to be a collection's, hashes that do not match are only the signs of an edit.
    if (!expected && this.shape.hasChecksums(this.hashed)) this.parsed.occupied.add(this.shape.fields.hk);
    return { ...this.parsed, format };
  }

  private add(value: Fields, line: number): void {
    const { shape, parsed } = this;
    const { pk, hk } = shape.fields;
    const doc = atLine(line, () => copyFields(value));
    if (hk && this.hashed.length < HASH_SAMPLE && typeof value[hk] === 'string' && value[hk].length === 64)
      this.hashed.push(value);
    if (atLine(line, () => shape.adopt(doc, this.newId))) {
      parsed.completed = true;
      if (pk && value[pk] !== doc[pk]) parsed.madeUp.add(shape.keyOf(doc));
      if (shape.hasForeignHash(value)) parsed.occupied.add(hk);
      if (hk && value[hk] !== undefined && value[hk] !== doc[hk]) parsed.rehashed.push(line);
    } else {
      parsed.anyIntact = true;
    }
    if (shape.hasForeignTime(value)) parsed.occupied.add(shape.fields.mk);
    const key = shape.keyOf(doc);
    const earlier = this.lines.get(key);
    if (earlier) throw new Malformed(line, `the id ${show(key)} is already used on line ${earlier}`);
    this.lines.set(key, line);
    parsed.docs.push(doc);
  }

  /** A line that has all the managed fields was written by stowdb, whatever else it holds. */
  private refuseNedb(found: Found): void {
    const sign = this.nedb.next(found);
    if (!sign || this.shape.managed.every((field) => field in found.value)) return;
    const way = 'Move it aside and use "stowdb import". If each line really is a document, add --from jsonl';
    throw new NotACollection(found.line, `the file is a NeDB log, not a list of documents: this line ${sign}. ${way}`);
  }

  private checkLone({ value, line, lastLine }: Found): void {
    const { pk } = this.shape.fields;
    const lists = collectionsIn(value, pk);
    const otherwise = "If it really is one document, pass format: 'jsonl'";
    if (lists.length > 0) {
      const reason = `the file is an object of arrays (${showSome(lists.map(show))}), not a list of documents`;
      throw new NotACollection(line, `${reason}. Move it aside and use "stowdb import --key". ${otherwise}`);
    }
    if (lastLine > line && !Object.hasOwn(value, pk)) {
      throw new NotACollection(line, `the file is one object, not a list of documents. ${otherwise}`);
    }
  }
}
