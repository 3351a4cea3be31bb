import type { VNode } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';
import uPlot from 'uplot';
import { number } from '../format';

const HEIGHT = 280;
/** One or two bars would otherwise fill the chart. */
const FEWEST_PLACES = 6;
const DARK = matchMedia('(prefers-color-scheme: dark)');
const compact = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 4 });

export interface Drawing {
  title: string;
  /** The names of the two axes. */
  names: [x: string, y: string];
  /** `bins` are bars that begin at their tick, and touch. */
  shape: 'bars' | 'bins' | 'line';
  /** `tick` goes under the axis, and `label` is for the pointer and the table. */
  points: { label: string; tick: string; value: number | null }[];
  /** The points' places on a scale of numbers or times, ascending. Without it they are evenly spaced. */
  scale?: { at: number[]; time: boolean };
}

function optionsOf({ names, shape, points, scale }: Drawing, element: HTMLElement): uPlot.Options {
  // A canvas cannot use CSS variables, so the colours come by way of properties that the style sheet sets for this.
  const { color, accentColor, borderTopColor, backgroundColor, fontFamily } = getComputedStyle(element);
  const axis = { stroke: color, font: `12px ${fontFamily}`, ticks: { show: false } };
  const longest = Math.min(16, Math.max(...points.map(({ tick }) => tick.length)));
  const short = (text = ''): string => (text.length > 16 ? `${text.slice(0, 15)}…` : text);
  const evenly: uPlot.Axis = {
    space: 7 * longest + 14,
    incrs: [1, 2, 5, 10, 20, 50, 100, 200, 500, 1000],
    values: (_, splits) => splits.map((i) => short(points[i]?.tick)),
  };
  const bars = uPlot.paths.bars?.(
    shape === 'bins' ? { align: 1, size: [1], gap: 1 } : { size: [0.7, 64], radius: 0.08 },
  );
  const margin = shape === 'bins' ? 0 : 0.5;
  return {
    width: element.clientWidth,
    height: HEIGHT,
    padding: [12, 4 * longest, 0, 0],
    tzDate: (seconds) => uPlot.tzDate(new Date(seconds * 1000), 'Etc/UTC'),
    cursor: {
      y: false,
      drag: { x: false, y: false },
      points: { show: shape === 'line' && undefined },
      dataIdx: shape === 'bins' ? (_, __, ___, x) => Math.min(points.length - 1, Math.floor(x)) : undefined,
    },
    scales: {
      x: scale
        ? { time: scale.time }
        : { time: false, range: [-margin, Math.max(points.length, FEWEST_PLACES) - margin] },
      y:
        shape === 'line'
          ? {}
          : { range: (_, least, most) => uPlot.rangeNum(Math.min(0, least), Math.max(0, most), 0.1, true) },
    },
    axes: [
      { ...axis, size: 32, grid: { show: false }, ...(!scale && evenly), ...(scale?.time && { size: 48 }) },
      {
        ...axis,
        grid: { stroke: borderTopColor, width: 1 },
        values: (_, splits) => splits.map((each) => compact.format(each)),
      },
    ],
    series: [
      { label: names[0], value: (_, __, ___, i) => points[i ?? -1]?.label ?? '–' },
      {
        label: names[1],
        value: (_, value) => (value === null ? '–' : number(value)),
        stroke: accentColor,
        ...(shape === 'line'
          ? { width: 2, points: { fill: backgroundColor } }
          : { width: 0, fill: accentColor, paths: bars, points: { show: false } }),
      },
    ],
  };
}

/** A chart, with its figures in a table for those who cannot use the picture or a pointer. */
export function Plot(drawing: Drawing): VNode {
  const { title, names, points, scale } = drawing;
  const ref = useRef<HTMLDivElement>(null);
  useLayoutEffect(() => {
    const element = ref.current as HTMLDivElement;
    const xs = scale?.at.map((at) => (scale.time ? at / 1000 : at)) ?? points.map((_, i) => i);
    let plot: uPlot | undefined;
    const draw = (): void => {
      plot?.destroy();
      plot = new uPlot(optionsOf(drawing, element), [xs, points.map(({ value }) => value)], element);
    };
    draw();
    const resizes = new ResizeObserver(() => plot?.setSize({ width: element.clientWidth, height: HEIGHT }));
    resizes.observe(element.parentElement as Element);
    DARK.addEventListener('change', draw);
    return () => {
      DARK.removeEventListener('change', draw);
      resizes.disconnect();
      plot?.destroy();
    };
  }, [JSON.stringify(drawing)]);
  return (
    <section class="card wide" aria-label={title}>
      <h2>{title}</h2>
      <div class="plot" ref={ref} role="img" aria-label={`${names[1]} by ${names[0]}`} />
      <details>
        <summary>The figures</summary>
        <table class="list">
          <tbody>
            {points.map(({ label, value }, i) => (
              <tr key={i}>
                <th scope="row">{label}</th>
                <td class="numeric">{value === null ? '' : number(value)}</td>
              </tr>
            ))}
          </tbody>
        </table>
      </details>
    </section>
  );
}
