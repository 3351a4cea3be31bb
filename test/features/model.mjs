import { isDeepStrictEqual as same } from 'node:util';

/**
 * What the collections should hold, as plain objects:
 *
 *     { now, newest, saved: { a: { docs, unique } }, hosts: [{ program, pending: { a } }], backups: [] }
 *
 * `newest` is the most migrations that any program has had. Migration n adds n to the `marks` of every document, so the
 * document 'anchor', which nothing deletes, shows how many a collection has had.
 */

export const NAMES = ['a', 'b'];
/** Filled by features.mjs. */
export const FEATURES = [];
export const each = (hook, ...args) => FEATURES.flatMap((feature) => feature[hook]?.(...args) ?? []);
export const merged = (hook, ...args) => Object.assign({}, ...each(hook, ...args));
export const through = (hook, value, ...args) =>
  FEATURES.reduce((result, feature) => feature[hook]?.(result, ...args) ?? result, value);

/** The call has to fail with one of `codes`, and change nothing. */
export function refuse(...codes) {
  throw Object.assign(new Error(codes.join()), { codes });
}

export const levelOf = ({ docs }) => docs.anchor?.marks?.length ?? 0;
export const docsOf = (list) => Object.fromEntries(list.map(({ id, hash, created, modified, ...doc }) => [id, doc]));
export const visible = (docs, now) =>
  Object.fromEntries(Object.entries(docs).filter(([, doc]) => doc && !each('hides', doc, now).includes(true)));

/** Documents may have changed in ways that the model does not keep, such as their timestamps. */
export function unsettle(model, name) {
  for (const { pending } of model.hosts) if (pending[name]) pending[name].unsettled = true;
}

export function migrate(model, name, level = 0) {
  const saved = model.saved[name];
  for (let n = levelOf(saved) + 1; n <= level; n++) {
    for (const doc of Object.values(saved.docs)) doc.marks = [...(doc.marks ?? []), n];
    unsettle(model, name);
  }
}

/** The states that the model can reach by itself, as programs notice that a collection is behind. */
export function migrating(model) {
  let states = [model];
  for (const name of NAMES) {
    states = states.flatMap((state) => {
      const reached = [state];
      for (let n = levelOf(state.saved[name]) + 1; n <= model.newest; n++) {
        reached.push(structuredClone(state));
        migrate(reached.at(-1), name, n);
      }
      return reached;
    });
  }
  return states;
}

/** What a host reads. */
export function viewOf(model, at, name) {
  return visible({ ...model.saved[name].docs, ...model.hosts[at].pending[name]?.docs }, model.now);
}

/** Makes a change pending. A null document is deleted. */
export function stage(model, at, name, id, doc) {
  const [saved, { pending, program }, view] = [model.saved[name], model.hosts[at], viewOf(model, at, name)];
  if (doc) each('checkPut', saved, { ...view, [id]: undefined }, doc, view[id]);
  if (levelOf(saved) > program.level) refuse('NEWER_FORMAT');
  pending[name] ??= { level: levelOf(saved), seen: {}, docs: {} };
  if (!(id in pending[name].seen)) pending[name].seen[id] = structuredClone(saved.docs[id] ?? null);
  // Pending changes are checked before those of the transaction that saves them, which may undo them.
  else if (!same(pending[name].seen[id], saved.docs[id] ?? null)) pending[name].unsettled = true;
  pending[name].docs[id] = doc;
}

/** Saves a host's pending changes. Returns the errors that it may get instead. */
export function commit(model, at, name) {
  const [saved, { pending }] = [model.saved[name], model.hosts[at]];
  if (!pending[name]) return [];
  const { level, seen, docs, unsettled } = pending[name];
  const errors = ['CONFLICT', 'DUPLICATE_KEY', 'NEWER_FORMAT'];
  if (level !== levelOf(saved)) refuse(...errors);
  const after = { ...saved.docs, ...docs };
  for (const [id, doc] of Object.entries(docs)) {
    const current = saved.docs[id] ?? null;
    const hasExpired = seen[id] && !visible(seen, model.now)[id];
    if (!same(current, seen[id]) && (current || (doc && !hasExpired))) refuse(...errors);
    try {
      if (doc) each('checkPut', saved, visible({ ...after, [id]: null }, model.now), doc, current);
    } catch {
      if (!unsettled || visible(docs, model.now)[id]) refuse(...errors);
    }
  }
  saved.docs = visible(after, model.now);
  delete pending[name];
  return unsettled ? errors : [];
}
