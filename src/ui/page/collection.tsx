import type { VNode } from 'preact';
import { useMemo, useState } from 'preact/hooks';
import type { Key, Live, Problem, Search } from '../protocol';
import { asProblem } from './api';
import { QueryBar } from './browse/query-bar';
import { Results } from './browse/results';
import { Backups } from './care/backups';
import { Health } from './care/health';
import { Indexes } from './care/indexes';
import { FieldCharts } from './charts/field-charts';
import { PipelineChart } from './charts/pipeline-chart';
import { DocumentPanel } from './edit/document-panel';
import { ResultPanel } from './edit/result-panel';
import { searchOf } from './parse';
import { Alert, Busy, Empty, Warning } from './parts/notices';
import { useAnswer } from './use-answer';
import type { Ready } from './use-live';
import { go, hrefWith, type View } from './view';

/** What a tab is about: a collection, and the query on it. */
export interface Subject {
  summary: Ready;
  view: View;
  search: Search;
  /** Another one whenever the answer to the query may have changed. */
  revision: string;
  readOnly: boolean;
}

const TABS = [
  [undefined, 'Documents'],
  ['charts', 'Charts'],
  ['care', 'Care'],
] as const;

function keyIn(open: string | undefined): Key | undefined {
  try {
    const key = JSON.parse(open ?? '');
    return typeof key === 'string' || typeof key === 'number' ? key : undefined;
  } catch {
    return undefined;
  }
}

/** A pipeline may also read any collection whose name is in it. */
function revisionOf({ collections }: Live, name: string, { mode, query }: View): string {
  const read = collections.filter((each) => each.name === name || (mode === 'pipeline' && query?.includes(each.name)));
  return JSON.stringify(read.map((each) => each.state === 'ready' && [each.revision, each.indexes]));
}

export function Collection({ live, name, view }: { live: Live; name: string; view: View }): VNode {
  const { readOnly, bucket } = live;
  const found = live.collections.find((each) => each.name === name);
  const summary = found?.state === 'ready' ? found : undefined;
  const revision = revisionOf(live, name, view);
  const paths = useAnswer('fields', summary && { collection: name }, revision).value ?? [];
  const [run, setRun] = useState(Math.random);
  const { search, problem } = useMemo((): { search?: Search; problem?: Problem } => {
    try {
      return { search: { ...searchOf(view), run: String(run) } };
    } catch (error) {
      return { problem: asProblem(error) };
    }
  }, [view, run]);
  const subject = summary && search && { summary, view, search, revision, readOnly };
  const key = keyIn(view.open);
  const adds = view.open === 'new' && !readOnly;

  return (
    <>
      <main>
        <header>
          <h1>{name}</h1>
          {summary && (
            <nav class="tabs" aria-label="Views">
              {TABS.map(([tab, label]) => (
                <a key={label} href={hrefWith({ tab, open: undefined })} aria-current={tab === view.tab && 'page'}>
                  {label}
                </a>
              ))}
            </nav>
          )}
          {!readOnly && (summary || !found) && (
            <button type="button" onClick={() => go({ open: 'new' })}>
              Add document
            </button>
          )}
        </header>
        {summary?.warning && <Warning key={summary.warning} text={summary.warning} />}
        {!found && (
          <Empty title="This collection does not exist yet">
            <p>Its first document creates it.</p>
          </Empty>
        )}
        {found?.state === 'loading' && (
          <div class="empty">
            <Busy label="Loading the collection…" />
          </div>
        )}
        {found?.state === 'failed' && <Alert problem={found.problem} />}
        {(found?.state === 'failed' || (summary && view.tab === 'care')) && found && (
          <div class="scroller">
            <div class="cards">
              {summary && <Indexes summary={summary} paths={paths} readOnly={readOnly} />}
              <Health summary={found} />
              <Backups collection={name} bucket={bucket} />
            </div>
          </div>
        )}
        {summary && view.tab !== 'care' && (
          <>
            <QueryBar view={view} paths={paths} onAgain={() => setRun(Math.random())} />
            <Alert problem={problem} />
            {/* A pipeline's rows are opened by position, so none may be left over among those that are opened by key. */}
            {subject && view.tab !== 'charts' && <Results key={String(!search.pipeline)} subject={subject} />}
            {subject &&
              view.tab === 'charts' &&
              (search.pipeline ? <PipelineChart subject={subject} /> : <FieldCharts subject={subject} paths={paths} />)}
          </>
        )}
      </main>
      {subject?.search.pipeline && typeof key === 'number' && <ResultPanel key={key} subject={subject} at={key} />}
      {(adds || (key !== undefined && found?.state !== 'loading' && !search?.pipeline)) && (
        <DocumentPanel key={view.open} collection={name} summary={summary} docKey={key} readOnly={readOnly} />
      )}
    </>
  );
}
