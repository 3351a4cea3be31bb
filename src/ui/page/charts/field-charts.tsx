import type { ComponentChildren, VNode } from 'preact';
import type { Bins, Output, Profile } from '../../protocol';
import type { Subject } from '../collection';
import { moment, number, percent, plural, visible } from '../format';
import { Select, Value } from '../parts/fields';
import { Alert, Empty, Progress } from '../parts/notices';
import { useAnswer } from '../use-answer';
import { go } from '../view';
import { type Drawing, Plot } from './plot';

const DAY = 86_400_000;

function Shares({
  title,
  rows,
  whole,
  children,
}: {
  title: string;
  rows: [ComponentChildren, number][];
  whole: number;
  children: ComponentChildren;
}): VNode {
  const most = Math.max(1, ...rows.map(([, count]) => count));
  return (
    <section class="card" aria-label={title}>
      <h2>{title}</h2>
      <p>{children}</p>
      <table class="shares">
        <tbody>
          {rows.map(([label, count], i) => (
            <tr key={i}>
              <th scope="row">{label}</th>
              <td class="bar">
                <span style={{ width: `${(100 * count) / most}%` }} />
              </td>
              <td class="numeric">{number(count)}</td>
              <td class="numeric share">{percent(count, whole)}</td>
            </tr>
          ))}
        </tbody>
      </table>
    </section>
  );
}

function pointsOf({ edges, counts }: Bins, write: (edge: number) => string, tick = write): Drawing['points'] {
  return counts.map((value, i) => {
    const [from = 0, to = 0] = edges.slice(i);
    return { value, tick: tick(from), label: `${write(from)} to under ${write(to)}` };
  });
}

function timePoints(bins: Bins): Drawing['points'] {
  const [from = 0, to = 0] = bins.edges;
  const step = to - from;
  if (step < DAY)
    return pointsOf(bins, moment, (edge) => (step < DAY / 48 ? moment(edge).slice(-8) : moment(edge).slice(-14, -3)));
  return pointsOf(bins, (edge) => moment(edge).slice(0, step >= 365 * DAY ? -15 : step >= 28 * DAY ? -12 : -9));
}

function Cards({ field, profile }: { field: string; profile: Profile }): VNode {
  const { documents, missing, kinds, distinct, commonest, histogram, timeline } = profile;
  const names: Drawing['names'] = [field, 'count'];
  const found = kinds.reduce((sum, [, count]) => sum + count, 0);
  return (
    <div class="cards">
      {histogram && <Plot title="Histogram" names={names} shape="bins" points={pointsOf(histogram, number)} />}
      {timeline && <Plot title="Timeline, in UTC" names={names} shape="bins" points={timePoints(timeline)} />}
      {distinct > 0 && (
        <Shares
          title="Commonest values"
          whole={documents}
          rows={commonest.map(([cell, count], i) => [<Value key={i} cell={cell} />, count])}
        >
          {plural(distinct, 'different value')}
        </Shares>
      )}
      <Shares title="Types" whole={found + missing} rows={[...kinds, ['missing', missing]]}>
        Missing in {percent(missing, documents)} of {plural(documents, 'document')}
      </Shares>
    </div>
  );
}

export function FieldCharts({ subject, paths }: { subject: Subject; paths: Output<'fields'> }): VNode {
  const { summary, view, search, revision } = subject;
  const options = paths.map(({ path }) => path);
  const field = view.field ?? options.find((path) => !Object.values(summary.managed).includes(path)) ?? options[0];
  const input =
    field === undefined ? field : { collection: summary.name, search: { ...search, sort: undefined }, field };
  const answer = useAnswer('profile', input, revision);
  if (field === undefined) return <Empty title="Nothing to draw yet">Charts appear once there are documents.</Empty>;
  return (
    <>
      <div class="toolbar">
        <Select label="Field" value={field} options={options} onChange={(next) => go({ field: next })} />
        <Progress answer={answer} />
      </div>
      <Alert problem={answer.problem} />
      <div class="scroller" aria-busy={answer.busy}>
        {answer.value?.documents === 0 && <Empty title="Nothing matches" />}
        {!!answer.value?.documents && <Cards field={visible(field)} profile={answer.value} />}
      </div>
    </>
  );
}
