export const program = (random) => ({ dates: random.below(2) === 0, frozen: random.below(2) === 0 });
export const options = ({ dates, frozen }) => ({ dates: dates ? ['until'] : [], frozen });

/** Spoils what it reads as far as it can. No later look may show that. */
export function look({ handles, program: { dates = false, frozen = true } }, name) {
  const docs = handles[name].all();
  const asAsked = docs.every(
    (doc) => Object.isFrozen(doc) === frozen && (!doc.until || doc.until instanceof Date === dates),
  );
  for (const doc of docs) {
    doc.until?.setTime?.(0);
    if (!frozen) doc.marks?.push('spoiled');
  }
  return { asAsked };
}

export const expect = ({ asAsked }) => asAsked;
