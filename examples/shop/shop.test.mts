// npx tsc -p examples/shop && node --test examples/shop/dist/shop.test.mjs
import assert from 'node:assert/strict';
import { beforeEach, test } from 'node:test';
import { open } from 'stowdb';
import { productMigrations } from './migrations.mjs';

process.env.STOWDB_DIR = ':memory:';
const { accounts, logins, orders, products } = await import('./db.mjs');
const { accountOf, logIn, signUp } = await import('./accounts.mjs');
const { pageOfOrders, placeOrder, salesSince } = await import('./orders.mjs');

beforeEach(async () => {
  for (const collection of [accounts, logins, orders, products]) await collection.deleteMany({});
  await products.insertMany([
    { id: 'tea', name: 'Tea', cents: 350, stock: 5 },
    { id: 'jam', name: 'Jam', cents: 500, stock: 1 },
  ]);
});

test('an order takes all that it needs from stock, or nothing', async () => {
  await assert.rejects(placeOrder('ada', { tea: 2, jam: 2 }), /Not enough jam/);
  assert.deepEqual([products.get('tea')?.stock, orders.size], [5, 0]);
  await placeOrder('ada', { tea: 2, jam: 1 });
  assert.deepEqual([products.get('tea')?.stock, orders.size], [3, 1]);
});

test('a login lasts for a day', async (t) => {
  t.mock.timers.enable({ apis: ['Date'], now: Date.now() });
  await signUp('ada@example.com', 'Ada', 'engine');
  const token = (await logIn('ADA@example.com', 'engine')) ?? '';
  assert.equal(accountOf(token)?.name, 'Ada');
  t.mock.timers.tick(25 * 60 * 60 * 1000);
  assert.equal(accountOf(token), undefined);
});

test('an address has one account, and that has one password', async () => {
  await signUp('ada@example.com', 'Ada', 'engine');
  await assert.rejects(signUp('Ada@Example.com', 'Eve', 'other'), /taken/);
  assert.equal(await logIn('ada@example.com', 'other'), undefined);
});

test('the report adds up each product', async () => {
  await Promise.all([placeOrder('ada', { tea: 1, jam: 1 }), placeOrder('bo', { tea: 1 })]);
  assert.deepEqual(salesSince(new Date(0)), [
    { name: 'Tea', sold: 2, cents: 700 },
    { name: 'Jam', sold: 1, cents: 500 },
  ]);
});

test('pages follow one another, newest first', async () => {
  for (const account of ['ada', 'ada', 'bo', 'ada']) await placeOrder(account, { tea: 1 });
  const first = pageOfOrders('ada', undefined, 2);
  const second = pageOfOrders('ada', first.next, 2);
  assert.deepEqual([[...first.page, ...second.page].map(({ id }) => id), second.next], [[4, 2, 1], undefined]);
});

test('old products get their price in cents', async () => {
  await (await open('old products')).insertOne({ id: 'tea', price: 3.5 });
  const migrated = await open('old products', { migrations: productMigrations });
  assert.equal(migrated.get('tea')?.cents, 350);
  await migrated.drop();
});
