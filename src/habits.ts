/** Names that people bring from MongoDB, NeDB, LokiJS and lowdb, each with the way that it is done here. */

const byName = (ways: Record<string, string>): ReadonlyMap<string, string> =>
  new Map(Object.entries(ways).flatMap(([names, way]) => names.split(' ').map((name) => [name, way] as const)));

/** Options and operators. */
export const FOREIGN_WORDS = byName({
  filename: 'Give the folder as dir. The file is named after the collection.',
  inMemoryOnly: "Use dir: ':memory:'.",
  adapter: "Give a folder as dir, or dir: ':memory:', or a PostgreSQL url.",
  'autoload autoloadCallback onload': 'Leave it out: a collection is loaded when you ask for it.',
  'autosave autosaveInterval': 'Leave it out: each write is saved before it returns.',
  timestampData: "Documents always have timestamps. For NeDB's names, give ck: 'createdAt' and mk: 'updatedAt'.",
  'indices unique': "Give indexes: ['name', { fields: 'email', unique: true }], or call createIndex().",
  'clone cloneObjects': 'For copies that you may change, give frozen: false.',
  ttl: "Give indexes: [{ fields: 'modified', expireAfterSeconds: 60 }].",
  multi: 'updateMany() and deleteMany() act on every match, and updateOne() and deleteOne() on the first.',
  'new returnNewDocument returnOriginal returnUpdatedDocs':
    "Use findOneAndUpdate() with returnDocument: 'before' or 'after'.",
  session: 'Write through the tx that transaction() gives to its function.',
  sparse: 'A unique index already exempts the documents that lack its field.',
  $where: 'Use where() with a function, or $expr.',
  $between: 'Use { $gte: low, $lte: high }.',
  '$contains $containsString': 'To find an item of an array, give the item itself, or $all. To find text, use $regex.',
  $containsAny: 'Use $in.',
  $containsNone: 'Use $nin.',
  '$aeq $dteq $jgt $jgte $jlt $jlte': 'Use $eq, $gt, $gte, $lt or $lte, with a value of the type that is stored.',
});

/** Methods of a collection. */
export const FOREIGN_METHODS = byName({
  'insert insertAsync push': 'Use insertOne() or insertMany().',
  findAsync: 'Use find(), which gives an array at once.',
  findOneAsync: 'Use findOne(), which gives the document at once.',
  countAsync: 'Use count(), which gives the number at once.',
  'updateAsync findAndUpdate updateWhere findAndModify': 'Use updateOne(), updateMany() or findOneAndUpdate().',
  'remove removeAsync findAndRemove removeWhere':
    'Use deleteOne() or deleteMany() with a query, or delete() with a function.',
  clear: 'Use deleteMany({}).',
  'ensureIndex ensureIndexAsync ensureUniqueIndex createIndexes': 'Use createIndex({ email: 1 }, { unique: true }).',
  'removeIndex removeIndexAsync': 'Use dropIndex().',
  getIndexes: 'Use listIndexes().',
  getAllData: 'Use all().',
  filter: 'Use where().',
  'by findObject': 'Use findOne().',
  findById: 'Use get().',
  'chain addDynamicView': 'Use find(query, { sort, limit }), or aggregate().',
  mapReduce: 'Use aggregate() with $group.',
  watch: "Use on('change', listener).",
  'loadDatabase loadDatabaseAsync read':
    'Leave the call out: a collection is loaded when you ask for it, and keeps up by itself.',
  'write save saveDatabase':
    'Each write is saved before it returns. To save a document that you have changed, use replaceOne({ id: doc.id }, doc).',
  'compactDatafile compactDatafileAsync setAutocompactionInterval':
    'There is nothing to compact. commit() brings the JSON file up to date at once.',
  'addCollection getCollection': 'Ask for each collection with stowdb(name).',
  'dropDatabase dropDatabaseAsync': 'Use drop().',
});

/** Properties of a collection. */
export const FOREIGN_PROPERTIES = byName({
  data: 'Use all() to read the documents, and insertOne() or updateOne() to change them.',
});

/** Methods of the cursor that `find` gives elsewhere. */
export const CURSOR_METHODS = byName({
  'exec execAsync': 'It is the array of documents itself, so leave the call out.',
  'limit skip project projection simplesort':
    'Give find() options instead: find(query, { sort, skip, limit, projection }).',
});
