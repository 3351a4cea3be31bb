import { hash } from 'node:crypto';
import type { AsyncCollection, Transaction } from '../index';
import type { Doc, Key, Version } from './protocol';

/** A collection of which nothing is known, not even the names of its managed fields. */
export type Handle = AsyncCollection;

/** Tells documents and their versions apart, whichever of the managed fields a collection has. */
export class Versions {
  readonly managed: ReturnType<Handle['managedFields']>;

  constructor(collection: Handle) {
    this.managed = collection.managedFields();
  }

  keyOf(doc: Doc): Key {
    return this.managed.pk ? (doc[this.managed.pk] as Key) : this.versionOf(doc);
  }

  versionOf(doc: Doc): string {
    const { pk, hk, mk } = this.managed;
    return pk && hk ? `${pk} ${doc[hk]} ${mk && doc[mk]}` : hash('sha256', JSON.stringify(doc));
  }

  of(doc: Doc): Version {
    return { key: this.keyOf(doc), version: this.versionOf(doc) };
  }

  find(source: Handle | Transaction, key: Key): Doc | undefined {
    return this.managed.pk ? source.get(key) : source.where((doc) => this.keyOf(doc) === key)[0];
  }

  /** A query for this document. Of two that are alike in every field, it does not matter which is found. */
  queryFor(doc: Doc): Doc {
    const { pk } = this.managed;
    return /^\w+$/.test(pk) ? { [pk]: this.keyOf(doc) } : { $expr: { $eq: ['$$ROOT', { $literal: doc }] } };
  }
}
