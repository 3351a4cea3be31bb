import { Backups } from '../backup/backups';
import { checkSettings } from '../backup/s3/client';
import type { BackupDetails, SetResult } from '../backup/settings';
import { checkDistinctFields, DEFAULTS, parseOptions, type Settings } from '../collection/calls/options';
import { type EventName, Events, type Listener } from '../collection/events';
import { markOf } from '../collection/handle/backup-subject';
import { coreOf } from '../collection/handle/handle';
import { openAsync, openSync } from '../collection/handle/registry';
import { insideTransaction } from '../collection/transaction/context';
import { typed } from '../collection/types/factory';
import { isRecord } from '../document/json';
import { StowError, show, suggest, unsaved, type Warn } from '../errors';
import { backendFor, pinned } from '../storage/backends';
import { withTargets } from './restore';
import { DatabaseSubject } from './subject';
import type { Database } from './types';

const OF_ONE_COLLECTION = ['schema', 'indexes', 'migrations'] as const;
const EVENTS = ['warning', 'backup', 'progress'];

const invalid = (message: string): StowError => new StowError('INVALID_OPTION', message);

function parse(options: unknown): { shared: Partial<Settings>; restoreIfEmpty: boolean } {
  const { restoreIfEmpty, ...rest } = isRecord(options) ? options : { restoreIfEmpty: undefined };
  const given = parseOptions(isRecord(options) ? rest : options, ['restoreIfEmpty']);
  checkDistinctFields(given);
  const single = OF_ONE_COLLECTION.find((name) => given[name] !== undefined);
  if (single) throw invalid(`The option ${single} belongs to one collection. Give it to db.open() or db.collection().`);
  if (typeof (restoreIfEmpty ?? false) !== 'boolean')
    throw invalid(`The option restoreIfEmpty must be true or false, not ${show(restoreIfEmpty)}.`);
  if (restoreIfEmpty && given.readOnly) throw invalid('A database that is readOnly cannot have restoreIfEmpty.');
  return { shared: { ...given, ...pinned(given) }, restoreIfEmpty: restoreIfEmpty === true };
}

/** A backup would wait for the transaction, which waits for its caller. */
function refuseInsideTransaction(method: string): void {
  if (insideTransaction())
    throw new StowError('CONFLICT', `${method} cannot run inside a transaction. Do it afterwards.`);
}

/** An open database: the options that its collections share, the handles that it gave out, and its backups. */
class OpenedDatabase {
  readonly subject: DatabaseSubject;
  readonly backups: Backups;
  private readonly events = new Events((change) => change);
  private readonly warn: Warn = (warning) => this.report('warning', warning);
  /** By their kind and name. */
  private readonly handles = new Map<string, { close(): unknown }>();
  private readonly opening = new Set<Promise<unknown>>();
  private closing: Promise<void> | undefined;
  /** For backups and restores, in which each collection has the key fields and ids that it is stored with. */
  private readonly settings: Settings;

  constructor(private readonly shared: Partial<Settings>) {
    const { pk: _pk, hk: _hk, ck: _ck, mk: _mk, ids: _ids, ...rest } = shared;
    this.settings = { ...DEFAULTS, ...rest };
    this.subject = new DatabaseSubject(this.settings, this.warn, (name, event) => this.report(name, event));
    this.backups = new Backups(this.subject);
  }

  checkOpen(): void {
    if (this.closing) throw new StowError('CLOSED', 'The database is closed. Call database() again for a new handle.');
  }

  openSync(name: unknown, options: unknown): ReturnType<typeof openSync> {
    const handle = openSync(name, this.optionsFor(`sync ${String(name)}`, options));
    this.handles.set(`sync ${handle.name}`, handle);
    return handle;
  }

  /** The promise is the registry's own, which a migration may await. */
  openAsync(name: unknown, options: unknown): ReturnType<typeof openAsync> {
    try {
      const handle = openAsync(name, this.optionsFor(`async ${String(name)}`, options));
      const tracked: Promise<unknown> = Promise.prototype.then
        .call(
          handle,
          (opened) => this.handles.set(`async ${opened.name}`, opened),
          () => {},
        )
        .finally(() => this.opening.delete(tracked));
      this.opening.add(tracked);
      return handle;
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Its warnings are held back, for a listener that is added as soon as the database is open. */
  async restoreIfEmpty(): Promise<void> {
    checkSettings(this.settings);
    const { restoreIfEmpty } = await import('../backup/restore/database');
    try {
      await withTargets(this.settings, { warn: this.events.warn, borrows: true }, restoreIfEmpty);
    } finally {
      this.events.deliver();
    }
  }

  async restore(which: unknown): ReturnType<Database['restore']> {
    this.checkOpen();
    refuseInsideTransaction('restore');
    const [{ parseChoice }, { restoreDatabase }] = await Promise.all([
      import('../backup/restore/choice'),
      import('../backup/restore/database'),
    ]);
    const choice = parseChoice(which);
    if (choice.key || choice.onProgress) throw invalid("A database's restore takes at, source and dryRun.");
    const { settings, warn } = this;
    if (settings.readOnly && !choice.dryRun)
      throw new StowError('READ_ONLY', 'The database was opened with readOnly: true.');
    await this.subject.settled();
    const onProgress = (progress: unknown): void => this.report('progress', progress);
    const using = { ...settings, readOnly: settings.readOnly || choice.dryRun === true };
    return withTargets(using, { warn, onProgress, borrows: true }, (targets) =>
      restoreDatabase(targets, choice, false),
    );
  }

  listen(add: boolean, name: EventName, listener: Listener): void {
    if (!EVENTS.includes(name)) {
      const hint = name === 'change' ? ' Listen to a collection for that.' : suggest(String(name), EVENTS);
      throw invalid(`A database has no event ${show(name)}.${hint || ` Its events are ${EVENTS.join(', ')}.`}`);
    }
    if (add) this.events.on(name, listener);
    else this.events.off(name, listener);
    if (this.events.waiting) void Promise.resolve().then(() => this.events.deliver());
  }

  async close(): Promise<void> {
    refuseInsideTransaction('close');
    if (this.closing) return this.closing.catch(() => {});
    this.closing = this.end();
    return this.closing;
  }

  /** The last increment is taken while the collections are still in memory. A write may come after even that. */
  private async end(): Promise<void> {
    const { backups, subject } = this;
    const stopped = backups.stop();
    await Promise.all(this.opening);
    const cores = [...this.handles.values()].flatMap((handle) => coreOf(handle) ?? []);
    const failures: unknown[] = [];
    const attempt = (work: () => unknown): Promise<unknown> =>
      (async () => work())().catch((error) => failures.push(error));
    await attempt(() => Promise.all([stopped, subject.settled()]));
    const commits = (): string => cores.map((core) => markOf(core).stamp).join();
    const before = commits();
    await attempt(() => backups.finish());
    const isSent = failures.length === 0;
    for (const handle of this.handles.values()) await attempt(() => handle.close());
    if (isSent && commits() !== before) await attempt(() => backups.finish());
    await subject.close();
    if (failures.length > 0) throw failures[0];
  }

  /** Asking again for an open handle leaves it the options that it has, as it does without a database. */
  private optionsFor(key: string, options: unknown): object {
    this.checkOpen();
    const { shared } = this;
    const checked = parseOptions(options);
    const place = { ...pinned(shared), ...checked };
    if (backendFor(place).identify(place, 'any') !== backendFor(shared).identify(shared, 'any'))
      throw invalid('A collection cannot be in another place than its database. Open it with stowdb() or open().');
    const given = Object.entries(options ?? {}).filter(([name]) => name in checked);
    const isOpen = coreOf(this.handles.get(key))?.runner.active;
    return { ...(isOpen ? pinned(shared) : shared), ...Object.fromEntries(given) };
  }

  private report(name: EventName, event: unknown): void {
    this.events.push(name, event);
    this.events.deliver();
  }
}

/** The object that a program holds: plain functions, so that printing it shows no option. */
export async function openDatabase(options: unknown): Promise<Database> {
  const { shared, restoreIfEmpty } = parse(options);
  const opened = new OpenedDatabase(shared);
  const { subject, backups } = opened;
  if (restoreIfEmpty) await opened.restoreIfEmpty();
  const listen = (add: boolean) => (name: EventName, listener: Listener) => {
    opened.listen(add, name, listener);
    return database;
  };
  const methods: Omit<Database, symbol> = {
    open: typed<'async'>((name, given) => opened.openAsync(name, given)),
    collection: typed<'sync'>((name, given) => opened.openSync(name, given)),
    names: async () => {
      opened.checkOpen();
      return subject.names();
    },
    s3: () =>
      backups.s3(() => {
        opened.checkOpen();
        refuseInsideTransaction('s3');
      }) as Promise<SetResult>,
    scheduleS3: () => {
      opened.checkOpen();
      return backups.schedule();
    },
    backups: async (given?: { details?: boolean }) => {
      opened.checkOpen();
      return backups.list(given?.details === true) as Promise<BackupDetails[]>;
    },
    restore: (which) => opened.restore(which).catch((error) => Promise.reject(unsaved(error))),
    on: listen(true),
    off: listen(false),
    close: () => opened.close(),
  };
  // Node 20 has this symbol, but not inside the sandboxes that test runners use.
  const dispose = Symbol.asyncDispose ?? Symbol.for('nodejs.asyncDispose');
  const database = Object.defineProperty(methods, dispose, { value: methods.close }) as Database;
  return database;
}
