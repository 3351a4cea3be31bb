import { expect, inject, test } from 'vitest';
import { later, openAsync, uniqueName } from '../../support/index.mjs';
import { postgresProxy } from '../../support/proxies.mjs';

const url = inject('postgres');
const inc = (target) => target.updateOne({ id: 'n' }, { $inc: { n: 1 } }, { upsert: true });
const isCommit = (bytes) => bytes.includes('commit\0');

/** Keeps a chunk back, as a network can when the sender has long given up. Gives a function that delivers it. */
function keepBack(bytes, pair) {
  pair.silent = true;
  later(() => pair.upstream.destroy());
  return () => new Promise((resolve) => pair.upstream.once('data', resolve).write(bytes));
}

test.each(['before', 'after'])(
  'a look for a receipt that arrives %s a later commit does not affect it',
  async (when) => {
    const proxy = await postgresProxy(url);
    const users = await openAsync(uniqueName(), { url: proxy.url });
    const other = await openAsync(users.name, { url });
    await inc(users);
    let [commits, deliver] = [0, undefined];
    proxy.rule = (bytes, pair) => {
      if (!isCommit(bytes) || ++commits > 2) return undefined;
      if (commits === 1) return 'cut after';
      deliver = keepBack(bytes, pair);
      return 'cut';
    };
    await inc(users);
    await inc(users);

    if (when === 'before') await deliver();
    else {
      proxy.rule = (bytes, { client }) => {
        if (!isCommit(bytes)) return undefined;
        proxy.rule = () => undefined;
        other.on('change', ({ doc }) => doc.n === 4 && deliver().then(() => client.destroy()));
        return 'mute';
      };
    }
    await inc(users);
    await other.refresh();
    expect([users.get('n').n, other.get('n').n]).toEqual([4, 4]);
  },
);
