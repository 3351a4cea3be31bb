import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Checked, Summary } from '../../protocol';
import { moment, plural } from '../format';
import { Alert, Progress } from '../parts/notices';
import { useAnswer } from '../use-answer';

/** A check reads everything again, so that of a larger collection waits to be asked for. */
const SMALL_BYTES = 20_000_000;
const MOST_PROBLEMS = 20;

function Report({ report: { ok, count = 0, problems, notes, lockOwner } }: { report: Checked }): VNode {
  return (
    <>
      <div class={`notice ${ok ? 'good' : 'bad'}`} role="status">
        <strong>{ok ? `Sound, with ${plural(count, 'document')}.` : `${plural(problems.length, 'problem')}.`}</strong>
        {lockOwner
          ? `Process ${lockOwner.pid} on ${lockOwner.host} has held the lock since ${moment(lockOwner.since)} UTC.`
          : ok && 'Nobody holds the lock.'}
      </div>
      {problems.length + notes.length > 0 && (
        <ul>
          {[...problems.slice(0, MOST_PROBLEMS), ...notes].map((line) => (
            <li key={line}>{line}</li>
          ))}
          {problems.length > MOST_PROBLEMS && <li>stowdb check lists them all.</li>}
        </ul>
      )}
    </>
  );
}

export function Health({ summary }: { summary: Summary }): VNode {
  const [wanted, setWanted] = useState(summary.state === 'ready' && summary.bytes < SMALL_BYTES);
  const answer = useAnswer('check', wanted ? { collection: summary.name } : undefined);
  return (
    <section class="card wide" aria-label="Stored data">
      <h2>Stored data</h2>
      <p>A check reads what is stored, and verifies the hashes and the unique indexes. It changes nothing.</p>
      {answer.value && !answer.busy && <Report report={answer.value} />}
      <Alert problem={answer.problem} />
      <div class="toolbar">
        <button type="button" onClick={wanted ? answer.again : () => setWanted(true)}>
          {wanted ? 'Check again' : 'Check now'}
        </button>
        <Progress answer={answer} />
      </div>
    </section>
  );
}
