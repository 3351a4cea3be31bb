import type { Meta } from '../../table/view';

/**
 * The `meta` column. A host of format 1 passes over settings that it does not know, and its next write would break
 * their rule. So a collection that has any is in format version 2: they are stored where that host cannot write past them.
 */

export function needsVersion2({ indexes, migrations, unsure, sequence }: Meta): boolean {
  return (
    unsure ||
    sequence !== undefined ||
    migrations !== undefined ||
    indexes.some((index) => Object.keys(index).length > 2)
  );
}

export function encodeMeta(meta: Meta): string {
  const { unsure, ...version2 } = meta;
  // A host of format 1 that is already running fails on a list of indexes that is not one.
  return JSON.stringify(needsVersion2(meta) ? { fields: meta.fields, indexes: 2, version2, unsure } : meta);
}

export function decodeMeta(text: string): Meta {
  const { unsure, ...stored } = JSON.parse(text);
  return { ...(stored.version2 ?? stored), ...(unsure && { unsure }) };
}
