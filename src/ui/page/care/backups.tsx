import type { VNode } from 'preact';
import type { Backup, Output } from '../../protocol';
import { bytes, moment, number, plural } from '../format';
import { Alert, Busy } from '../parts/notices';
import { useAnswer } from '../use-answer';

const MOST_ROWS = 10;
const LANES = { database: 'Whole database', collection: 'This collection' };

function Timeline({ backups }: { backups: Backup[] }): VNode {
  const times = backups.map(({ time }) => Date.parse(time));
  const [from, to] = [times.at(-1) ?? 0, Math.max(Date.now(), times[0] ?? 0)];
  const placeOf = (time: string): string => `${(100 * (Date.parse(time) - from)) / (to - from || 1)}%`;
  return (
    <div class="timeline" role="img" aria-label={`${plural(backups.length, 'backup')}, from ${moment(from)} until now`}>
      {Object.entries(LANES).flatMap(([of, label]) => [
        <span key={label}>{label}</span>,
        <div key={of} class="lane">
          {backups
            .filter((backup) => backup.of === of)
            .map(({ key, time, own }) => (
              <i
                key={key}
                class={own ? undefined : 'other'}
                style={{ left: placeOf(time) }}
                title={`${moment(time)} UTC`}
              />
            ))}
        </div>,
      ])}
      <div class="ends">
        <span>{moment(from)} UTC</span>
        <span>now</span>
      </div>
    </div>
  );
}

function Found({ backups, newest }: Output<'backups'>): VNode {
  if (backups.length === 0) {
    return (
      <div class="notice warning">
        <span>
          There are no backups under this prefix. <code>stowdb backup --all</code> makes one.
        </span>
      </div>
    );
  }
  return (
    <>
      <Timeline backups={backups} />
      <table class="list" aria-label="The newest backups">
        <tbody>
          {backups.slice(0, MOST_ROWS).map(({ of, key, time, count, own, bytes: size }) => (
            <tr key={key} title={key}>
              <th scope="row">{moment(time)}</th>
              <td>
                {LANES[of]}
                {!own && ', by another source'}
              </td>
              <td class="numeric">{count !== undefined && plural(count, 'document')}</td>
              <td class="numeric">{bytes(size)}</td>
            </tr>
          ))}
        </tbody>
      </table>
      <p>
        {backups.length > MOST_ROWS && `These are the newest of ${number(backups.length)}. `}
        {newest && `With increments, the last state that was sent from here is that of ${moment(newest)} UTC.`}
      </p>
    </>
  );
}

export function Backups({ collection, bucket }: { collection: string; bucket: string | undefined }): VNode {
  const answer = useAnswer('backups', bucket ? { collection } : undefined);
  return (
    <section class="card wide" aria-label="Backups">
      <h2>Backups</h2>
      {bucket ? (
        <p>
          The full backups in the bucket <code>{bucket}</code>.
        </p>
      ) : (
        <p>
          To see them here, start <code>stowdb ui</code> with <code>--bucket</code>.
        </p>
      )}
      {answer.value && <Found {...answer.value} />}
      <Alert problem={answer.problem} />
      {bucket && (
        <div class="toolbar">
          <button type="button" onClick={answer.again}>
            List again
          </button>
          {answer.busy && <Busy label="Asking S3…" />}
        </div>
      )}
    </section>
  );
}
