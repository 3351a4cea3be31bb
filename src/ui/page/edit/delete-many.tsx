import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import type { Output, Search } from '../../protocol';
import { call } from '../api';
import { number, plural } from '../format';
import { Dialog } from '../parts/dialog';
import { Busy } from '../parts/notices';
import { toast } from '../parts/toast';
import { useAction } from '../use-action';

interface Props {
  collection: string;
  search: Search;
  /** As it was typed. */
  query: string | undefined;
}

function Confirmation({ collection, search, query, onClose }: Props & { onClose(): void }): VNode {
  const [counted, setCounted] = useState<Output<'count'> | undefined>(undefined);
  const action = useAction();
  useEffect(
    () => void action.run(async (signal) => setCounted(await call('count', { collection, search }, signal))),
    [],
  );
  const remove = async ({ count, ticket }: Output<'count'>): Promise<void> => {
    const { removed } = await call('removeCounted', { collection, ticket });
    const others = removed < count ? ` ${number(count - removed)} had changed or gone since the count.` : '';
    toast(`Deleted ${plural(removed, 'document')}.${others}`);
    onClose();
  };
  const what = counted ? plural(counted.count, 'document') : 'documents';
  return (
    <Dialog
      title={`Delete ${what} from ${collection}?`}
      confirm={`Delete ${what}`}
      disabled={!counted?.count}
      problem={action.problem}
      writing={action.busy && !!counted}
      onConfirm={() => counted && action.run(() => remove(counted))}
      onClose={onClose}
    >
      {query?.trim() ? <pre>{query}</pre> : <p>There is no filter, so that is every document.</p>}
      <p>This cannot be undone. A document that is added or changed after this count is kept.</p>
      {action.busy && <Busy label={counted ? 'Deleting…' : 'Counting…'} />}
    </Dialog>
  );
}

export function DeleteMany(props: Props): VNode {
  // The query is the one that was counted, even if Back changes the view behind the dialog.
  const [asked, setAsked] = useState<Props | undefined>(undefined);
  return (
    <>
      <button type="button" class="quiet danger" onClick={() => setAsked(props)}>
        {props.query?.trim() ? 'Delete matches…' : 'Delete all…'}
      </button>
      {asked && <Confirmation {...asked} onClose={() => setAsked(undefined)} />}
    </>
  );
}
