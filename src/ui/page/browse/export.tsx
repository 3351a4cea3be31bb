import type { VNode } from 'preact';
import type { Search } from '../../protocol';
import { asProblem, request } from '../api';
import { Busy } from '../parts/notices';
import { toast } from '../parts/toast';
import { useAction } from '../use-action';

/** Saves all the results, and not only those on this page. */
export function Export({ collection, search }: { collection: string; search: Search }): VNode {
  const action = useAction();
  const save = (to: 'json' | 'csv'): Promise<void> =>
    action.run(async (signal) => {
      try {
        const href = URL.createObjectURL(await (await request('export', { collection, search, to }, signal)).blob());
        Object.assign(document.createElement('a'), { href, download: `${collection}.${to}` }).click();
        setTimeout(() => URL.revokeObjectURL(href), 60_000);
      } catch (error) {
        if (!signal.aborted) toast(`Nothing was exported. ${asProblem(error).message}`);
      }
    });
  return (
    <>
      {action.busy && <Busy label="Exporting…" onStop={action.stop} />}
      <button type="button" class="quiet" onClick={() => save('json')}>
        Export JSON
      </button>
      <button type="button" class="quiet" onClick={() => save('csv')}>
        Export CSV
      </button>
    </>
  );
}
