/** Positions in strings, which MongoDB counts in code points and JavaScript in UTF-16 units. */

const hasPairs = (text: string): boolean => /[\ud800-\udbff]/.test(text);

export const unitsAt = (text: string, at: number): number => ((text.codePointAt(at) ?? 0) > 0xffff ? 2 : 1);

export function countPoints(text: string): number {
  if (!hasPairs(text)) return text.length;
  let count = 0;
  for (let at = 0; at < text.length; at += unitsAt(text, at)) count++;
  return count;
}

/** The position some code points after `from`. It is past the end if there are too few. */
export function advance(text: string, from: number, points: number): number {
  if (!hasPairs(text.slice(from, from + points))) return from + points;
  let [at, left] = [from, points];
  for (; left > 0 && at < text.length; left--) at += unitsAt(text, at);
  return at + left;
}

/** A part of a string would keep the whole of it in memory, and a copy does not. */
export const detached = (part: string): string => (part.length < 13 ? part : ` ${part}`.slice(1));
