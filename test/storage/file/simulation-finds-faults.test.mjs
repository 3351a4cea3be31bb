import { test } from 'vitest';
import { assertFindsLoss, MUTATIONS } from '../../sim/mutations.mjs';

test.each(Object.entries(MUTATIONS).filter(([, { slow }]) => !slow))(
  'the simulation goes red without %s',
  (_, mutation) => assertFindsLoss(mutation),
);
