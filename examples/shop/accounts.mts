import { randomBytes, scryptSync, timingSafeEqual } from 'node:crypto';
import { StowError } from 'stowdb';
import { accounts, anyCase, logins } from './db.mjs';

const DAY_MS = 24 * 60 * 60 * 1000;

function scramble(password: string, salt = randomBytes(16).toString('hex')): string {
  return `${salt}:${scryptSync(password, salt, 32).toString('hex')}`;
}

function fits(password: string, stored: string): boolean {
  return timingSafeEqual(Buffer.from(scramble(password, stored.split(':')[0])), Buffer.from(stored));
}

export async function signUp(email: string, name: string, password: string) {
  try {
    return await accounts.insertOne({ email, name, password: scramble(password) });
  } catch (error) {
    if (error instanceof StowError && error.code === 'DUPLICATE_KEY') throw new Error('That address is taken');
    throw error;
  }
}

export async function logIn(email: string, password: string): Promise<string | undefined> {
  const account = accounts.findOne({ email: { $eq: email } }, { collation: { ...anyCase, match: true } });
  if (!account || !fits(password, account.password)) return undefined;
  const login = await logins.insertOne({ account: account.id, until: new Date(Date.now() + DAY_MS) });
  return login.id;
}

export function accountOf(token: string) {
  const login = logins.get(token);
  return login && accounts.get(login.account);
}
