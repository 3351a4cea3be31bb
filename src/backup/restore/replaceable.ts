import { createHash } from 'node:crypto';
import { nextTurn } from '../../clock';
import { type Doc, equal } from '../../document/json';
import { StowError, show, showSome } from '../../errors';
import { serialize } from '../../format/writer';
import type { Guard } from '../../storage/storage';
import { expiryOf } from '../../table/index-spec';
import type { Contents } from '../../table/view';
import { isNew } from '../newness';
import type { Restoring } from '../record';
import type { Target } from '../subject';

/**
 * A restore that a start makes by itself may replace only what a restore has found or put there. Anything else has been
 * written since, by a program that nobody has told to stop.
 */

/** The checksum of a collection, or of its being damaged. Older documents that expire are left out, as they may go. */
export async function sumOf(name: string, contents: Contents | undefined, since: number): Promise<string> {
  const sum = createHash('sha256').update(name);
  if (!contents) return sum.digest('hex');
  const { indexes, fields } = contents.meta;
  const expiry = expiryOf(indexes);
  const docs = contents.docs.filter(
    (doc) => !((expiry?.dueOf(doc) ?? Infinity) < Infinity && Date.parse(String(doc[fields.mk])) < since),
  );
  for (const bytes of serialize(docs, 'json')) {
    sum.update(bytes);
    // The lock of the restore has to be renewed meanwhile.
    await nextTurn();
  }
  return sum.digest('hex');
}

/** What a collection holds now. Undefined if it is damaged. */
export async function contentsOf(target: Target): Promise<Contents | undefined> {
  return (await target.catchUp()) ? target.table.contents : undefined;
}

/** Whether there is nothing in a collection that would have to be kept. */
export async function isBlank(target: Target, contents: Contents | undefined): Promise<boolean> {
  return contents !== undefined && (contents.docs.length === 0 || isNew(target, target.name, contents.docs));
}

export async function isWritten(
  target: Target,
  contents: Contents | undefined,
  { since, sums }: Pick<Restoring, 'since' | 'sums'>,
): Promise<boolean> {
  return !(await isBlank(target, contents)) && !sums.includes(await sumOf(target.name, contents, since));
}

/** The documents under the lock are not those that were checked before it. */
export class ChangedSinceCheck extends StowError {}

export function expecting(seen: readonly Doc[]): Guard {
  return (docs) => {
    if (docs.length === seen.length && docs.every((doc, i) => equal(doc, seen[i]))) return;
    throw new ChangedSinceCheck('CONFLICT', 'The collection has changed since the restore checked it.');
  };
}

export function writtenMeanwhile(names: readonly string[]): StowError {
  return new StowError(
    'BACKUP',
    `A restore here is not finished, and would replace what has been written since it began: ${showSome(names.map(show))}. ` +
      'Stop the writers, and call restore() on a database without restoreIfEmpty, or run "stowdb restore --all". ' +
      'That keeps the documents that it replaces.',
  );
}
