import type { Doc } from '../document/json';
import type { Key } from '../document/shape';
import { Draft } from './draft';
import { expiryOf } from './index-spec';
import type { View } from './view';

/** An expired document is hidden at once by every process, and deleted with the next write of any. */

/** The keys of up to `most` documents that expire after `from`, and by `to`. */
export function expiredIn(view: View, to: number, from = -Infinity, most = Infinity): Key[] {
  const expiry = expiryOf(view.indexes);
  const keys: Key[] = [];
  for (const { layer, mask } of expiry ? view.layers : []) {
    const index = expiry && layer.index(expiry.spec, true);
    const [first, end] = index ? [index.after([from]), index.after([to])] : [layer.start, layer.end];
    for (let at = first; at < end && keys.length < most; at++) {
      const doc = layer.at((index?.list ?? layer).slotAt(at)) as Doc;
      const due = expiry?.dueOf(doc) ?? Infinity;
      if (due > from && due <= to && !mask?.hides(doc)) keys.push(view.shape.keyOf(doc));
    }
  }
  return keys;
}

/** The draft that hides the expired documents of a view, kept for as long as the view stays as it is. */
const hiding = new WeakMap<View, { version: number; upTo: number; draft: Draft | undefined }>();

/** A view without the documents that have expired. It goes by `Date`, so that tests can move the time. */
export function unexpired(view: View): View {
  if (!expiryOf(view.indexes)) return view;
  const [now, { version }] = [Date.now(), view];
  let known = hiding.get(view);
  if (known?.version !== version || now < known.upTo) {
    known = { version, upTo: -Infinity, draft: undefined };
    hiding.set(view, known);
  }
  const del = now > known.upTo ? expiredIn(view, now, known.upTo) : [];
  known.upTo = now;
  if (del.length > 0) {
    known.draft ??= new Draft(() => view);
    known.draft.apply({ del });
  }
  return known.draft ?? view;
}
