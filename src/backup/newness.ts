import { createHash } from 'node:crypto';
import type { Doc } from '../document/json';
import { StowError } from '../errors';
import { runAsync } from '../steps';
import { BackupState } from './state';
import { beside, describe, type Owner } from './subject';

/** A new machine starts with nothing of its own. Its backup would be the newest for whoever restores next. */

/** The refusal of such a backup. Trying again is of no use until the data has changed. */
export class NothingOfItsOwn extends StowError {
  constructor(
    owner: Pick<Owner, 'name'>,
    /** That of the state that was refused. */
    readonly stamp: string,
  ) {
    const problem = `There are backups of ${describe(owner)}, but it is new here, and empty but for what migrations add`;
    super('BACKUP', `${problem}, so no backup was made. Call restore(), or add a document to start afresh.`);
  }
}

export function seedOf(docs: readonly Doc[]): string {
  return docs.reduce((sum, doc) => sum.update(JSON.stringify(doc)), createHash('sha256')).digest('hex');
}

/**
 * Whether a collection of the owner's folder or database has never been backed up or restored there, and has no
 * documents but those that its migrations began it with.
 */
export async function isNew(owner: Owner, name: string, docs: readonly Doc[]): Promise<boolean> {
  const identityOf = async (of: string | undefined) => (await runAsync(BackupState.peek(beside(owner, of)))).identity;
  const { established, seed } = await identityOf(name);
  if (established || (docs.length > 0 && (seed === undefined || seed !== seedOf(docs)))) return false;
  return !(await identityOf(undefined)).established;
}
