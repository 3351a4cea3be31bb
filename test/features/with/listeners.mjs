import { isDeepStrictEqual as same } from 'node:util';
import { docsOf, visible } from '../model.mjs';

/** Each host keeps a copy of each collection from its change events alone. */
export function opened(host, name) {
  const heard = { docs: {}, deleted: [], wrong: [] };
  host.heard = { ...host.heard, [name]: heard };
  host.handles[name].on('change', ({ type, id, doc, previous }) => {
    // The copy began without the documents that had expired by then.
    const known = heard.docs[id] ?? (previous?.until ? previous : undefined);
    if (!same(previous, known)) heard.wrong.push(`${type} ${id}`);
    if (doc) heard.docs[id] = doc;
    else if (heard.deleted.push(id)) delete heard.docs[id];
  });
  for (const doc of host.handles[name].all()) heard.docs[doc.id] = doc;
}

export function look({ heard }, name) {
  const { docs, deleted, wrong } = heard[name];
  return { heard: docsOf(Object.values(docs)), deleted, wrong };
}

export const expect = ({ heard, wrong }, { docs }, now) => wrong.length === 0 && same(visible(heard, now), docs);
