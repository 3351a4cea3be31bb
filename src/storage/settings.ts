import type { KeyFields } from '../document/shape';
import type { Format } from '../format/scanner';
import type { IdOrder } from '../table/sequence';
import type { IndexSpec } from '../table/view';

/** The `dir` that is no folder. */
export const IN_MEMORY = ':memory:';

/** Where collections are kept. */
export interface Place {
  readonly dir?: string;
  readonly url?: string;
  readonly pgPool?: object;
  readonly pgSchema?: string;
}

export type Durability = 'full' | 'process';

/** The options that storage reads. They can change while it is open. */
export interface StorageSettings extends Place, Partial<KeyFields> {
  readonly pkEntropy: number;
  readonly readOnly: boolean;
  readonly lockTimeout: number;
  readonly ids?: IdOrder;
  readonly lockStale: number;
  readonly format?: Format;
  readonly indexes?: readonly IndexSpec[];
  readonly uid?: number;
  readonly gid?: number;
  readonly mode?: number;
}
