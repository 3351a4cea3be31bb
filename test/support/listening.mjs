import { inject } from 'vitest';
import { eventually, later, openAsync, uniqueName } from './index.mjs';
import { postgresProxy } from './proxies.mjs';
import { sql } from './schema.mjs';

export function untilListening(host) {
  const text =
    "select from pg_stat_activity where application_name = $1 and query = 'listen stowdb' and state = 'idle'";
  return eventually(() => sql(text, [host])).toHaveLength(1);
}

export const named = (at, host) => `${at}${at.includes('?') ? '&' : '?'}application_name=${host}`;

/** The collections on a host whose poll never ends, so that it follows by notifications alone. Also has its `proxy`. */
export async function openUnpolled(names, at = inject('postgres')) {
  await (await openAsync(uniqueName(), { url: at })).commit();
  const [proxy, host] = [await postgresProxy(at), uniqueName()];
  const all = await Promise.all(names.map((name) => openAsync(name, { url: named(proxy.url, host) })));
  await untilListening(host);
  later(await proxy.delayAnswer('as heads'));
  return Object.assign(all, { proxy });
}
