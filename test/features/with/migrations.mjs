/** An older program has one migration and a newer has two. One without the option, like the command line, takes any. */
export const program = (random) => ({ level: random.pick([undefined, undefined, 1, 1, 1, 2]) });

const mark = (n) => (tx) => tx.updateMany({}, { $push: { marks: n } });
export const options = ({ level }) => ({ migrations: level && [mark(1), mark(2)].slice(0, level) });
