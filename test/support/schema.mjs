import pg from 'pg';
import { inject } from 'vitest';
import { uniqueName } from './index.mjs';

const url = inject('postgres');

export async function sql(text, values, connectionString = url) {
  const client = new pg.Client({ connectionString });
  await client.connect();
  return client
    .query(text, values)
    .then(({ rows }) => rows)
    .finally(() => client.end());
}

/** A URL that leads to an empty schema. */
export async function emptySchema() {
  const schema = uniqueName();
  await sql(`create schema ${schema}`);
  return `${url}?options=-csearch_path%3D${schema}`;
}

/** A URL that leads to a new database. */
export async function newDatabase(how = '') {
  const name = uniqueName();
  await sql(`create database ${name} ${how}`);
  return { name, url: url.replace(/postgres$/, name) };
}
