import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Live, Summary } from '../protocol';
import { bytes, number } from './format';
import { Dialog } from './parts/dialog';
import { hrefOf } from './view';

function sizeOf(summary: Summary): string {
  if (summary.state === 'ready') return `${number(summary.count)} · ${bytes(summary.bytes)}`;
  return summary.state === 'loading' ? 'loading…' : 'does not open';
}

function NewCollection({ onClose }: { onClose(): void }): VNode {
  const [name, setName] = useState('');
  const start = (): void => {
    location.hash = hrefOf(name.trim(), { open: 'new' });
    onClose();
  };
  return (
    <Dialog
      title="New collection"
      confirm="Write its first document"
      harmless
      disabled={!name.trim()}
      onConfirm={start}
      onClose={onClose}
    >
      <input
        aria-label="Name"
        placeholder="Name"
        value={name}
        onInput={(event) => setName(event.currentTarget.value)}
      />
    </Dialog>
  );
}

export function Sidebar({
  live,
  current,
  connected,
}: {
  live: Live;
  current: string | undefined;
  connected: boolean;
}): VNode {
  const [naming, setNaming] = useState(false);
  return (
    <nav class="sidebar" aria-label="Collections">
      <p class="brand">
        <img src="/icon.svg" alt="" width="24" height="24" />
        <strong>stowdb</strong>
        {live.readOnly && <span class="badge">read-only</span>}
        <span class={connected ? 'pulse on' : 'pulse'}>{connected ? 'live' : 'offline'}</span>
      </p>
      <ul>
        {live.collections.map((summary) => (
          <li key={summary.name}>
            <a href={hrefOf(summary.name)} class={summary.state} aria-current={summary.name === current && 'page'}>
              <span>{summary.name}</span>
              <small>{sizeOf(summary)}</small>
            </a>
          </li>
        ))}
        {!live.readOnly && (
          <li>
            <button type="button" class="quiet" onClick={() => setNaming(true)}>
              + New collection
            </button>
          </li>
        )}
      </ul>
      <p class="place">{live.place}</p>
      {naming && <NewCollection onClose={() => setNaming(false)} />}
    </nav>
  );
}
