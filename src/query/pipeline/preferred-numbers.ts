/** The series of round numbers that the `granularity` of `$bucketAuto` can name. */

/** The nearest numbers of a series that are below and above a number, which is above 0. */
export type Rounder = (value: number) => [below: number, above: number];

const everyOther = (steps: readonly number[]): number[] => steps.filter((_, i) => i % 2 === 0);
const stepsIn = (text: string): number[] => text.split(' ').map(Number);

/** The steps from 100 up to 1,000, by ISO 3 and IEC 60063. */
const R80 = stepsIn(
  '100 103 106 109 112 115 118 122 125 128 132 136 140 145 150 155 160 165 170 175 180 185 190 195 200 206 212 218 ' +
    '224 230 236 243 250 258 265 272 280 290 300 307 315 325 335 345 355 365 375 387 400 412 425 437 450 462 475 487 ' +
    '500 515 530 545 560 580 600 615 630 650 670 690 710 730 750 775 800 825 850 875 900 925 950 975',
);
const E24 = stepsIn('100 110 120 130 150 160 180 200 220 240 270 300 330 360 390 430 470 510 560 620 680 750 820 910');
/** The standard has 920 where its formula gives 919. */
const E192 = Array.from({ length: 192 }, (_, i) => (i === 185 ? 920 : Math.round(100 * 10 ** (i / 192))));

function rounderFor(steps: readonly number[]): Rounder {
  return (value) => {
    const power = Math.floor(Math.log10(value)) - 2;
    const near = [power - 1, power, power + 1].flatMap((each) => steps.map((step) => Number(`${step}e${each}`)));
    return [near.findLast((each) => each < value) ?? 0, near.find((each) => each > value) ?? Infinity];
  };
}

/** Each series, and then those that have half its steps. */
function halving(steps: readonly number[], ...names: string[]): [string, Rounder][] {
  const [name, ...coarser] = names;
  return name ? [[name, rounderFor(steps)], ...halving(everyOther(steps), ...coarser)] : [];
}

export const GRANULARITIES = new Map<unknown, Rounder>([
  ...halving(R80, 'R80', 'R40', 'R20', 'R10', 'R5'),
  ...halving(E24, 'E24', 'E12', 'E6'),
  ...halving(E192, 'E192', 'E96', 'E48'),
  ['1-2-5', rounderFor([100, 200, 500])],
  ['POWERSOF2', (value) => [2 ** (Math.ceil(Math.log2(value)) - 1), 2 ** (Math.floor(Math.log2(value)) + 1)]],
]);
