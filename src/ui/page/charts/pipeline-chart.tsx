import type { VNode } from 'preact';
import type { Series } from '../../protocol';
import type { Subject } from '../collection';
import { number, visible } from '../format';
import { Select, Switch } from '../parts/fields';
import { Alert, Empty, Progress } from '../parts/notices';
import { useAnswer } from '../use-answer';
import { go } from '../view';
import { type Drawing, Plot } from './plot';

/** A line over numbers or times keeps their distances. Bars stay in the pipeline's order. */
function drawingOf({ points }: Series, shape: 'bars' | 'line'): Pick<Drawing, 'points' | 'scale'> {
  const kind = points[0]?.label.kind;
  const onScale = shape === 'line' && points.every(({ at, label }) => at !== null && label.kind === kind);
  const ordered = onScale ? points.toSorted((a, b) => Number(a.at) - Number(b.at)) : points;
  return {
    points: ordered.map(({ label: { text }, value }) => ({
      label: visible(text),
      tick: visible(text.replace('T00:00:00.000Z', '')),
      value,
    })),
    scale: onScale ? { at: ordered.map(({ at }) => Number(at)), time: kind === 'time' } : undefined,
  };
}

export function PipelineChart({ subject: { summary, view, search, revision } }: { subject: Subject }): VNode {
  const collection = summary.name;
  const first = useAnswer('page', { collection, search, skip: 0 }, revision);
  const { columns = [], rows = [] } = first.value ?? {};
  const numeric = columns.filter((_, i) => rows.some(({ cells }) => cells[i]?.kind === 'number'));
  const x = view.x ?? columns.find((name) => name === '_id' || !numeric.includes(name)) ?? columns[0];
  const y = view.y ?? numeric.find((name) => name !== x) ?? numeric[0];
  const shape = view.draw === 'line' ? 'line' : 'bars';
  const chosen = x !== undefined && y !== undefined && rows.length > 0 ? { x, y } : undefined;
  const answer = useAnswer('series', chosen && !first.busy ? { collection, search, ...chosen } : undefined, revision);
  const series = answer.value;
  return (
    <>
      <div class="toolbar">
        {chosen && (
          <>
            <Select label="Draw" value={chosen.y} options={numeric} onChange={(next) => go({ y: next })} />
            <Select label="by" value={chosen.x} options={columns} onChange={(next) => go({ x: next })} />
            <Switch
              label="Kind of chart"
              value={shape}
              options={{ bars: 'Bars', line: 'Line' }}
              onChange={(next) => go({ draw: next === 'line' ? next : undefined })}
            />
          </>
        )}
        <Progress answer={first.busy ? first : answer} />
      </div>
      <Alert problem={first.problem ?? answer.problem} />
      <div class="scroller">
        {first.value && !chosen && (
          <Empty title={rows.length > 0 ? 'The results have no number to draw' : 'The pipeline has no results'}>
            <p>
              A stage such as <code>$sortByCount</code> or <code>$group</code> gives a number for each value.
            </p>
          </Empty>
        )}
        {chosen && !!series?.total && (
          <div class="cards">
            <Plot
              title={visible(`${chosen.y} by ${chosen.x}`)}
              names={[chosen.x, chosen.y]}
              shape={shape}
              {...drawingOf(series, shape)}
            />
            {series.total > series.points.length && (
              <p class="wide">
                These are the first {number(series.points.length)} of {number(series.total)} results.
              </p>
            )}
          </div>
        )}
      </div>
    </>
  );
}
