import { contradiction, Shape } from '../../document/shape';
import { StowError, show, showSome } from '../../errors';
import { sameFields } from '../../storage/replica';
import { nameOf } from '../../table/index-spec';
import { withFields } from '../../table/rename';
import { refuseDuplicates } from '../../table/unique';
import type { Contents, IndexSpec, Meta } from '../../table/view';
import type { Target } from '../subject';

/**
 * Today's indexes may not fit documents that have yet to be migrated, so those keep the backup's. But an old rule of
 * expiry must not delete what today's would keep.
 */
function indexesUntilMigrated({ table, settings, warn }: Target, key: string, meta: Meta): IndexSpec[] {
  const isIn = (list: readonly IndexSpec[], spec: IndexSpec): boolean =>
    list.some((each) => JSON.stringify(each) === JSON.stringify(spec));
  const indexes = meta.indexes.map((spec) => {
    const { expireAfterSeconds: _, ...lasting } = spec;
    return isIn(table.indexes, spec) ? spec : lasting;
  });
  const lost = table.indexes.filter((spec) => !isIn(indexes, spec)).map((spec) => show(nameOf(spec)));
  if (lost.length > 0 && !settings.migrations) {
    const problem = `The backup ${key} is from before a migration, so these indexes are not kept: ${showSome(lost)}`;
    warn(
      new StowError('BACKUP', `${problem}. Those in a migration or in the indexes option come back with the program.`),
    );
  }
  return indexes;
}

/**
 * An empty collection takes the backup's key fields, and one whose hash or timestamp fields have been renamed since
 * keeps its own. Indexes that the collection has stay as they are.
 */
export async function fitted(target: Target, key: string, backup: Contents): Promise<Contents> {
  await target.catchUp();
  target.checkMigrations(backup.meta.migrations ?? 0);
  const { name, table, settings } = target;
  const { fields } = backup.meta;
  const keepsOwn = contradiction(settings, fields) || (table.size > 0 && !sameFields(fields, table.shape.fields));
  if (keepsOwn && fields.pk !== table.shape.fields.pk) {
    throw new StowError(
      'BACKUP',
      `The backup ${key} has other key fields than ${show(name)}: ${JSON.stringify(fields)}. Restore it into a new collection.`,
    );
  }
  const { meta, docs } = keepsOwn ? withFields(backup, table.shape.fields) : backup;
  const isOlder = (meta.migrations ?? 0) < table.migrations;
  const indexes = isOlder
    ? indexesUntilMigrated(target, key, meta)
    : (settings.indexes ?? (table.indexes.length > 0 ? table : meta).indexes);
  refuseDuplicates(new Shape(meta.fields), indexes, docs);
  return { meta: { ...meta, indexes }, docs };
}
