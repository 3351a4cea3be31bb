import fs from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';
import { promisify } from 'node:util';
import { describe, expect, test, vi } from 'vitest';
import { BACK_ENDS, child, later, ROOT, tempDir } from '../support/index.mjs';

const { SessionStore } = createRequire(import.meta.url)('stowdb/session');

const HOUR = 3_600_000;
const cookieFor = (ms, originalMaxAge = HOUR) => ({ originalMaxAge, expires: new Date(Date.now() + ms).toISOString() });

function storeAt(options) {
  const store = new SessionStore(options);
  later(() => store.close());
  return store;
}

function skip(ms) {
  const now = vi.spyOn(Date, 'now').mockReturnValue(Date.now() + ms);
  later(() => now.mockRestore());
}

describe.each(BACK_ENDS.filter(({ kind }) => kind !== 'sync'))('$kind', ({ place }) => {
  const open = (more) => {
    const { name, options } = place();
    return storeAt({ name, ...options, ...more });
  };

  test('sessions last as long as their cookie, or else for the ttl', async () => {
    const store = open({ ttl: 2 * 3600 });
    const first = { cookie: cookieFor(HOUR), id: 'mine', hash: 1, $set: { 'a.b': [] } };
    await promisify(store.set.bind(store))('a', first);
    await store.set('b', { cookie: { expires: null } });
    expect(await promisify(store.get.bind(store))('a')).toEqual(first);
    expect([await store.length(), (await store.all())[0]]).toEqual([2, first]);
    skip(HOUR + 1000);
    expect([await store.get('a'), await store.length()]).toEqual([null, 1]);
    await store.clear();
    expect(await store.all()).toEqual([]);
  });

  test('a touch extends a session, but brings none back and overwrites nothing newer', async () => {
    const store = open();
    const longer = { cookie: cookieFor(2 * HOUR), user: 'old' };
    const saved = {
      changed: { cookie: cookieFor(HOUR), user: 'new' },
      remembered: { cookie: cookieFor(99 * HOUR, 99 * HOUR), user: 'old' },
      shortened: { cookie: cookieFor(60_000, 60_000), user: 'admin' },
      destroyed: longer,
      expired: { cookie: cookieFor(-1) },
    };
    for (const [id, session] of Object.entries(saved)) await store.set(id, session);
    await store.destroy('destroyed');
    for (const id of Object.keys(saved)) await store.touch(id, longer);
    expect(await store.all()).toEqual([{ ...longer, user: 'new' }, saved.remembered, saved.shortened]);
  });
});

test('a failure goes to the callback, and the next call tries again', async () => {
  const dir = tempDir();
  fs.writeFileSync(path.join(dir, 'sessions.json'), '[{');
  const store = storeAt({ dir });
  expect(await new Promise((resolve) => store.get('a', resolve))).toMatchObject({ code: 'CORRUPT' });
  fs.rmSync(path.join(dir, 'sessions.json'));
  expect(await store.get('a')).toBeNull();
});

describe.each(BACK_ENDS.filter(({ kind }) => kind === 'async' || kind === 'postgres'))('$kind', ({ place }) => {
  test('two express servers share their sessions', async () => {
    const server = ({ root, name, options, say }) => {
      const load = require('node:module').createRequire(`${root}/`);
      const store = new (load('stowdb/session').SessionStore)({ name, ...options });
      const settings = { store, secret: 'test', resave: false, saveUninitialized: false, cookie: { maxAge: 60_000 } };
      const listening = load('express')()
        .use(load('express-session')(settings))
        .get('/visit', ({ session }, response) => response.json(Object.assign(session, { n: (session.n ?? 0) + 1 }).n))
        .get('/look', ({ session }, response) => response.json(session.n ?? 0))
        .get('/leave', ({ session }, response) => session.destroy(() => response.json(0)))
        .listen(0, '127.0.0.1', () => say(listening.address().port));
    };
    const data = { root: ROOT, ...place() };
    const ports = await Promise.all([0, 1].map(() => child(server, data).until((lines) => lines.length > 0)));
    const answers = [];
    let cookie = '';
    for (const [i, page] of ['visit', 'visit', 'look', 'visit', 'leave', 'look'].entries()) {
      const response = await fetch(`http://127.0.0.1:${ports[i % 2][0]}/${page}`, { headers: { cookie } });
      cookie = response.headers.get('set-cookie')?.split(';')[0] ?? cookie;
      answers.push(await response.json());
    }
    expect(answers).toEqual([1, 2, 2, 3, 0, 0]);
  });
});
