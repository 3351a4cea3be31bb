import { isAscii } from 'node:buffer';
import { TextDecoder } from 'node:util';
import { CutShort, countLines, Malformed } from './malformed';

/** UTF-16 shows in a byte order mark, or in the NUL beside a first ASCII character. */
export function detectUtf16(head: Uint8Array): 'utf-16le' | 'utf-16be' | undefined {
  const [a, b] = head;
  if ((a === 0xff && b === 0xfe) || (a && b === 0 && head[2] !== 0)) return 'utf-16le';
  if ((a === 0xfe && b === 0xff) || (a === 0 && b)) return 'utf-16be';
  return undefined;
}

interface DecoderOptions {
  /** Skips detection. */
  encoding?: string;
  /** Used if the first bytes that are not ASCII are not UTF-8 either. */
  fallback?: string;
  /** Added to the message for bytes that are not valid. */
  hint(bytes: Buffer): string;
}

/** Turns chunks of bytes into text. Bytes that are not valid are refused, never replaced. */
export class Decoder {
  /** The line that the next bytes belong to. */
  line = 1;
  private decoder: TextDecoder | undefined;
  /** The first bytes, until there are enough to detect UTF-16. */
  private head: Buffer | undefined = Buffer.alloc(0);
  /** Whether the fallback is ruled out. */
  private certain = false;

  constructor(private readonly options: DecoderOptions) {}

  get encoding(): string | undefined {
    return this.decoder?.encoding;
  }

  /** Call without bytes at the end of the input. */
  decode(chunk?: Buffer): string {
    let bytes = chunk ?? Buffer.alloc(0);
    if (this.head) {
      bytes = Buffer.concat([this.head, bytes]);
      this.head = chunk && bytes.length < 4 ? bytes : undefined;
      if (this.head) return '';
      const known = this.options.encoding ?? detectUtf16(bytes);
      this.certain = known !== undefined || !this.options.fallback;
      this.decoder = new TextDecoder(known ?? 'utf-8', { fatal: true });
    }
    const text = this.convert(bytes, chunk === undefined);
    this.line += countLines(text);
    return text;
  }

  private convert(bytes: Buffer, last: boolean): string {
    const decoder = this.decoder as TextDecoder;
    const certain = this.certain;
    this.certain ||= !isAscii(bytes);
    try {
      // Always streamed: without it, Node 20 decodes Windows-1252 as Latin-1.
      return decoder.decode(bytes, { stream: true }) + (last ? decoder.decode() : '');
    } catch {
      // Text that has real UTF-8 characters beside the bad bytes is damaged, not in another encoding.
      const loose = new TextDecoder(decoder.encoding).decode(bytes);
      if (!certain && bytes.length > 0 && !/[^\0-\x7f\ufffd]/.test(loose)) {
        this.decoder = new TextDecoder(this.options.fallback, { fatal: true });
        return this.convert(bytes, last);
      }
      // Skip the tail of a character that began in the chunk before.
      const start = this.line > 1 ? 3 : 0;
      const line = this.line + countLines(loose, start + loose.slice(start).search(/\ufffd|$/));
      throw new (bytes.length > 0 ? Malformed : CutShort)(
        line,
        `the bytes are not valid ${decoder.encoding.toUpperCase()}. ${this.options.hint(bytes)}`,
      );
    }
  }
}
