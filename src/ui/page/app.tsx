import type { VNode } from 'preact';
import { useEffect } from 'preact/hooks';
import { Collection } from './collection';
import { Alert, Busy, Empty } from './parts/notices';
import { Toasts } from './parts/toast';
import { Sidebar } from './sidebar';
import { useLive } from './use-live';
import { hrefWith, useView } from './view';

export function App(): VNode {
  const view = useView();
  const { live, problem } = useLive(view.token);
  const name = view.collection;
  const first = live?.collections[0]?.name;
  useEffect(() => {
    document.title = name ? `${name} · stowdb` : 'stowdb';
    if (!name && first) location.replace(hrefWith({ collection: first }));
  }, [name, first]);

  if (!live) {
    return (
      <main class="alone">
        {problem ? (
          <Empty title={problem.code === 'TOKEN' ? 'This address has no valid token' : 'No answer'}>
            <p>{problem.message}</p>
          </Empty>
        ) : (
          <Busy label="Connecting…" />
        )}
      </main>
    );
  }
  return (
    <div class="app">
      <Alert problem={problem ?? live.problem} />
      <Sidebar live={live} current={name} connected={!problem && !live.problem} />
      {name ? (
        <Collection key={name} live={live} name={name} view={view} />
      ) : (
        <main>
          {!first && !live.problem && (
            <Empty title="No collections yet">
              <p>
                There are none in <code>{live.place}</code>. One appears here as soon as a program writes to it.
              </p>
              <p>
                To start from a file, run <code>stowdb import people people.csv</code>.
              </p>
            </Empty>
          )}
        </main>
      )}
      <Toasts />
    </div>
  );
}
