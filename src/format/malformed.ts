/** A problem at a place in some text. Whoever knows which file it was turns it into a StowError. */
export class Malformed extends Error {
  constructor(
    readonly line: number,
    readonly reason: string,
  ) {
    super(`line ${line}: ${reason}`);
  }
}

/** The text is sound, but is not a list of documents. There is nothing in it to repair. */
export class NotACollection extends Malformed {}

/** The input has ended in the middle of an object or a character. */
export class CutShort extends Malformed {}

export function countLines(text: string, end = text.length): number {
  let count = 0;
  for (let at = text.indexOf('\n'); at >= 0 && at < end; at = text.indexOf('\n', at + 1)) count++;
  return count;
}
