import type { VNode } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';
import { PAGE_SIZE, type Page } from '../../protocol';
import type { Subject } from '../collection';
import { DeleteMany } from '../edit/delete-many';
import { duration, plural, visible } from '../format';
import { Alert, Empty, Progress } from '../parts/notices';
import { useAnswer } from '../use-answer';
import { hrefWith } from '../view';
import { Export } from './export';
import { Pager } from './pager';
import { Table } from './table';

function planText({ strategy, index }: Page['plan']): string {
  if (strategy === 'scan') return 'no index';
  return strategy === 'key' ? 'by key' : `index on ${visible(index?.join(', ') ?? '')}`;
}

function NoRows({ subject: { summary, view, readOnly }, total }: { subject: Subject; total: number }): VNode {
  if (total > 0) {
    return (
      <Empty title="This page is past the end">
        <a href={hrefWith({ page: undefined })}>Go to the first page</a>
      </Empty>
    );
  }
  if (summary.count === 0) {
    return (
      <Empty title="No documents yet">
        <p>They appear here as soon as any process adds them.</p>
        {!readOnly && <a href={hrefWith({ open: 'new' })}>Add one</a>}
      </Empty>
    );
  }
  return (
    <Empty title="Nothing matches">
      {!view.mode && <p>Types have to match too: 7 is not "7". Charts shows which types a field has.</p>}
      <a href={hrefWith({ query: undefined })}>Show all documents</a>
    </Empty>
  );
}

export function Results({ subject }: { subject: Subject }): VNode {
  const { summary, view, search, revision, readOnly } = subject;
  const collection = summary.name;
  const number = /^[1-9]\d{0,9}$/.test(view.page ?? '') ? Number(view.page) : 1;
  const skip = (number - 1) * PAGE_SIZE;
  const answer = useAnswer('page', { collection, search, skip }, revision);
  const { value: page, problem, busy } = answer;
  const scroller = useRef<HTMLDivElement>(null);
  useLayoutEffect(() => void scroller.current?.scrollTo({ top: 0 }), [skip, view.query, view.sort, view.order]);
  const lacksIndex =
    search.words !== undefined && !summary.indexes.some(({ key }) => Object.values(key).includes('text'));

  return (
    <>
      <div class="toolbar">
        {page && (
          <p class="facts">
            <strong>{plural(page.total, search.pipeline ? 'result' : 'document')}</strong>
            <span>{duration(page.ms)}</span>
            {(view.query || view.sort) && <span>{planText(page.plan)}</span>}
            {page.moreColumns > 0 && <span>{plural(page.moreColumns, 'more field')} not shown</span>}
          </p>
        )}
        <Progress answer={answer} />
        {page && page.total > 0 && (
          <div class="buttons">
            <Export collection={collection} search={search} />
            {!readOnly && !search.pipeline && <DeleteMany collection={collection} search={search} query={view.query} />}
          </div>
        )}
      </div>
      <Alert problem={problem}>{lacksIndex && <a href={hrefWith({ tab: 'care' })}>Go to the indexes</a>}</Alert>
      <div class="scroller" ref={scroller} aria-busy={busy}>
        {page &&
          (page.rows.length > 0 ? (
            <Table
              view={view}
              page={page}
              skip={skip}
              managed={search.pipeline ? [] : Object.values(summary.managed)}
            />
          ) : (
            <NoRows subject={subject} total={page.total} />
          ))}
      </div>
      {page && page.total > PAGE_SIZE && <Pager page={number} pages={Math.ceil(page.total / PAGE_SIZE)} />}
    </>
  );
}
