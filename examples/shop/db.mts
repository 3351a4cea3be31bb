// The collections of a small shop. docs/tutorial.md builds it step by step.
import { database } from 'stowdb';
import { z } from 'zod';
import { productMigrations } from './migrations.mjs';

export const db = await database({
  s3BucketName: process.env.STOWDB_BUCKET,
  s3BucketPath: process.env.STOWDB_PREFIX ?? 'shop/',
  backupEvery: 1000,
  backupKeep: { within: 24 * 3_600_000, daily: 14, monthly: 12 },
  restoreIfEmpty: Boolean(process.env.STOWDB_BUCKET),
});

export const anyCase = { locale: 'en', strength: 2 } as const;

export const accounts = await db.open('accounts', {
  schema: z.object({ email: z.email(), name: z.string().min(1), password: z.string() }),
  indexes: [{ fields: ['email'], unique: true, collation: anyCase }],
});

export const logins = await db.open<{ account: string; until: Date }>('logins', {
  indexes: [{ fields: ['until'], expireAfterSeconds: 0 }],
});

export const products = await db.open('products', {
  schema: z.object({ id: z.string(), name: z.string(), cents: z.int(), stock: z.int().min(0) }),
  migrations: productMigrations,
});

export interface Order {
  id: number;
  account: string;
  lines: { product: string; count: number; cents: number }[];
}

export const orders = await db.open<Order>('orders', { indexes: [{ fields: ['account', 'id'] }] });
