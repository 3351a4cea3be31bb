import fs from 'node:fs';
import { FEATURES } from './model.mjs';

/**
 * Each file in with/ is one feature, and may export any of:
 *
 * - `actions`: by name, the steps that a run can take.
 *   - `weight` and `only`: how often it is chosen, and on which back ends.
 *   - `choose(random)`: its arguments. `prepare(args, model, at)` may fit them to the state, or give nothing to skip it.
 *   - `real(host, args)`: the calls, inside a host. `model(model, at, args, result)`: the same on the model.
 *   - `faults`: what may strike it. `halfway(before, after, args)`: more states that a fault may leave it in.
 *   - `drive(world, step)`: in place of `real` and `model`, for a step that is more than one call.
 * - `program(random)` and `options(program, name)`: what a host is started with, and opens a collection with.
 * - `opened(host, name)`: called in the host for each handle. `stopping(host)`: before they are closed.
 * - `fields(random)`, `given(fields, now, program, name)`: the fields that a write gives, as chosen and as passed.
 * - `stored(fields, program)`, `hides(doc, now)`, `checkPut(collection, docs, doc, previous)`: its rules, for the model.
 * - `look(host, name)` and `expect(seen, saved, now)`: what a host reports, and a check of that against the model.
 */
const folder = new URL('with/', import.meta.url);
const loaded = await Promise.all(
  fs
    .readdirSync(folder)
    .sort()
    .map((file) => import(new URL(file, folder))),
);

FEATURES.push(...loaded);

export const ACTIONS = Object.assign({}, ...FEATURES.map(({ actions }) => actions));
