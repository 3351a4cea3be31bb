import { describe, expect, test } from 'vitest';
import { BACK_ENDS, ids, stowdb, uniqueName } from '../support/index.mjs';

describe.each(BACK_ENDS)('$kind', ({ place }) => {
  test('a transaction saves the pending changes of a collection that it only reads', async () => {
    const where = place({ autoWrite: false });
    const customers = await where.open();
    const orders = await (where.kind === 'sync' ? stowdb : stowdb.open)(uniqueName(), where.options);
    await customers.insertOne({ id: 'ada' });
    await stowdb.transaction([customers, orders], (c, o) => o.insertOne({ customer: c.get('ada').id }));
    await orders.close();
    await customers.reload();
    expect(ids(customers.all())).toEqual(['ada']);
  });
});
