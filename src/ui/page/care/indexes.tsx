import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { IndexSummary, Output } from '../../protocol';
import { call, failure } from '../api';
import { number, visible } from '../format';
import { Dialog } from '../parts/dialog';
import { Switch } from '../parts/fields';
import { Alert, Busy } from '../parts/notices';
import { toast } from '../parts/toast';
import { useAction } from '../use-action';
import type { Ready } from '../use-live';

const KINDS = { plain: 'Plain', unique: 'Unique', text: 'Text' };

function rulesOf({ key, unique, expireAfterSeconds, partialFilterExpression, collation }: IndexSummary): string[] {
  return [
    Object.values(key).includes('text') && 'text',
    unique && 'unique',
    expireAfterSeconds !== undefined && `expires after ${number(expireAfterSeconds)} s`,
    partialFilterExpression && `only ${JSON.stringify(partialFilterExpression)}`,
    collation && `collation ${collation.locale}`,
  ].filter((rule) => typeof rule === 'string');
}

function NewIndex({ collection, paths }: { collection: string; paths: Output<'fields'> }): VNode {
  const [text, setText] = useState('');
  const [kind, setKind] = useState<keyof typeof KINDS>('plain');
  const action = useAction();
  const create = async (): Promise<void> => {
    const names = text.split(',').map((name) => name.trim());
    const fields = Object.fromEntries(names.map((name) => [name, kind === 'text' ? kind : (1 as const)]));
    if (Object.keys(fields).join() !== names.join())
      throw failure('INVALID_OPTION', 'Name each field once. For names that are numbers, use stowdb create-index.');
    toast(`There is now an index ${await call('createIndex', { collection, fields, unique: kind === 'unique' })}.`);
    setText('');
  };
  const submit = (event: Event): void => {
    event.preventDefault();
    void action.run(create);
  };
  return (
    <>
      <form class="new-index" onSubmit={submit}>
        <input
          aria-label="Fields of a new index"
          placeholder="Fields, with commas between them"
          list="paths"
          required
          value={text}
          onInput={(event) => setText(event.currentTarget.value)}
        />
        <datalist id="paths">
          {paths.map(({ path }) => (
            <option key={path} value={path} />
          ))}
        </datalist>
        <Switch label="Kind of index" value={kind} options={KINDS} onChange={(next) => setKind(next)} />
        <button type="submit">Create index</button>
        {action.busy && <Busy label="Creating…" />}
      </form>
      <Alert problem={action.problem} />
    </>
  );
}

function DropIndex({
  collection,
  index,
  onClose,
}: {
  collection: string;
  index: IndexSummary;
  onClose(): void;
}): VNode {
  const action = useAction();
  const drop = (): Promise<void> => call('dropIndex', { collection, index: index.name }).then(onClose);
  return (
    <Dialog
      title={`Drop the index ${visible(index.name)}?`}
      confirm="Drop"
      problem={action.problem}
      writing={action.busy}
      onConfirm={() => action.run(drop)}
      onClose={onClose}
    >
      <p>
        The documents stay.
        {index.unique && ' Duplicates will no longer be refused.'}
        {index.expireAfterSeconds !== undefined && ' They will no longer expire.'}
      </p>
    </Dialog>
  );
}

export function Indexes({
  summary,
  paths,
  readOnly,
}: {
  summary: Ready;
  paths: Output<'fields'>;
  readOnly: boolean;
}): VNode {
  const { name: collection, indexes, managed } = summary;
  const [dropping, setDropping] = useState<IndexSummary | undefined>(undefined);
  return (
    <section class="card wide" aria-label="Indexes">
      <h2>Indexes</h2>
      <p>
        A program that has the option <code>indexes</code> puts its own list back when it starts.
      </p>
      <table class="list">
        <tbody>
          {indexes.map((index) => (
            <tr key={index.name}>
              <th scope="row">{visible(index.name)}</th>
              <td>
                <code>{visible(Object.keys(index.key).join(', '))}</code>
              </td>
              <td>{visible(rulesOf(index).join(', '))}</td>
              <td class="numeric">
                {index.name === `${managed.pk}_`
                  ? 'the key'
                  : !readOnly && (
                      <button
                        type="button"
                        class="quiet danger"
                        aria-label={`Drop ${index.name}`}
                        onClick={() => setDropping(index)}
                      >
                        Drop…
                      </button>
                    )}
              </td>
            </tr>
          ))}
        </tbody>
      </table>
      {!readOnly && <NewIndex collection={collection} paths={paths} />}
      {dropping && <DropIndex collection={collection} index={dropping} onClose={() => setDropping(undefined)} />}
    </section>
  );
}
