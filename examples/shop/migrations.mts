import type { Migration } from 'stowdb';

export const productMigrations: Migration[] = [
  // Prices were in euros, with decimals.
  (tx) => tx.updateMany({}, [{ $set: { cents: { $round: { $multiply: ['$price', 100] } } } }, { $unset: 'price' }]),
];
