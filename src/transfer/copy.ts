import type { Options } from '../collection/types/options';
import { StowError, type Warn } from '../errors';
import { identityOf, withCollection } from './with-collection';

interface CopyOptions {
  from: Options;
  to: Options;
  /** Allows a target that has documents. They are kept beside it, as by a restore. */
  replace?: boolean;
  warn?: Warn;
}

/** Copies a collection as it is, with its key fields and indexes, between folders and databases. */
export function copyCollection(
  name: string,
  { from, to, replace, warn }: CopyOptions,
): Promise<{ count: number; to: string }> {
  return withCollection(name, { options: { ...from, readOnly: true }, existing: true, warn }, ({ core: source }) =>
    withCollection(name, { options: to, warn }, async ({ core: target, run }) => {
      const { location } = target.storage;
      if (identityOf(name, from) === identityOf(name, to)) {
        throw new StowError('INVALID_OPTION', `The source and the target are both ${location}.`);
      }
      if (target.table.size > 0 && !replace) {
        throw new StowError(
          'CONFLICT',
          `${location} already has documents. Pass --replace to put the copy in their place.`,
        );
      }
      const { table } = source;
      const docs = table.all();
      await run(target.writer.replace({ meta: table.meta, docs }));
      return { count: docs.length, to: location };
    }),
  );
}
