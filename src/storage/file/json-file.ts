import { crc32 } from 'node:zlib';
import { wallClock } from '../../clock';
import { Malformed } from '../../format/malformed';
import { CollectionReader, type Parsed } from '../../format/reader';
import type { Format } from '../../format/scanner';
import { deserialize } from '../../format/writer';
import { File, type Stats } from '../../os/file';
import { type Steps, yieldToLoop } from '../../steps';
import type { Table } from '../../table/table';
import type { Names } from './names';

/** The checksum of a file that is not there. */
export const MISSING = 'missing';

export class Checksum {
  size = 0;
  private crc = 0;

  add(bytes: Buffer): void {
    this.size += bytes.length;
    this.crc = crc32(bytes, this.crc);
  }

  get sum(): string {
    return `${this.size}-${this.crc.toString(16).padStart(8, '0')}`;
  }
}

export function sameStats(a: Stats | undefined, b: Stats | undefined): boolean {
  return a?.ino === b?.ino && a?.size === b?.size && a?.mtime === b?.mtime && a?.ctime === b?.ctime;
}

export function stampOf({ ino, size, mtime }: Stats): string {
  return `${ino} ${size} ${mtime}`;
}

/** File times tick coarsely. Until the tick of the last change is over, another edit could leave them the same. */
function isSettled(stats: Stats | undefined): boolean {
  return !stats || Math.abs(wallClock() - stats.ctime) > (stats.ctime % 1000 === 0 ? 2000 : 20);
}

/** `<name>.json` as it was when opened, even if it is replaced meanwhile. */
export class JsonFile {
  readonly stats: Stats | undefined;
  /** Whether a later edit is sure to show in the file's stats. */
  readonly settled: boolean;
  sum = MISSING;

  private constructor(
    private readonly names: Names,
    private readonly file: File | undefined,
    private readonly pause: () => Steps,
  ) {
    this.stats = file?.stat();
    this.settled = isSettled(this.stats);
  }

  /** Opens the file and takes its checksum. `pause` runs between any two slices of reading. */
  static *open(names: Names, path = names.file, pause = yieldToLoop): Steps<JsonFile> {
    const file = File.open(path, 'read');
    try {
      const jsonFile = new JsonFile(names, file, pause);
      const checksum = new Checksum();
      for (const chunk of jsonFile.chunks()) {
        if (checksum.size > 0) yield* pause();
        checksum.add(chunk);
      }
      if (file) jsonFile.sum = checksum.sum;
      return jsonFile;
    } catch (error) {
      file?.close();
      throw error;
    }
  }

  /** Takes the file's checksum, and closes it again. */
  static *checksum(names: Names): Steps<JsonFile> {
    const jsonFile = yield* JsonFile.open(names);
    jsonFile.close();
    return jsonFile;
  }

  close(): void {
    this.file?.close();
  }

  /** Whether something wrote into the file while it was being read. */
  get disturbed(): boolean {
    const now = this.file?.stat();
    return now?.size !== this.stats?.size || now?.mtime !== this.stats?.mtime;
  }

  chunks(): Iterable<Buffer> {
    return this.file?.chunks() ?? [];
  }

  /** Loads a file that the journal vouches for, without checking each document. */
  *loadOwn(table: Table, format: Format): Steps {
    for (const put of deserialize((into, position) => this.file?.read(into, position) ?? 0, format)) {
      table.apply({ put });
      yield* this.pause();
    }
  }

  /** Loads a file that anyone may have written. */
  *loadForeign(table: Table, idLength: number, format: Format | undefined): Steps<Parsed> {
    const reader = new CollectionReader(table.shape, idLength);
    try {
      for (const chunk of this.chunks()) {
        reader.push(chunk);
        yield* this.pause();
      }
      const parsed = reader.end(format);
      table.apply({ put: parsed.docs });
      return parsed;
    } catch (error) {
      throw error instanceof Malformed ? this.names.corrupt(this.names.file, `, ${error.message}`, error) : error;
    }
  }
}
