import { wallClock } from '../../clock';
import { NotPrimary, ServerFailure } from './failure';
import { headOf } from './head';
import type { Mirror, News } from './mirror';
import type { Query, Row } from './pipeline';
import type { Session } from './session';
import * as sql from './sql';
import { checkState } from './tables';

/** How often collections that all change faster than they load are loaded, in the hope of finding them level. */
const MAX_RELOADS = 3;

/**
 * Brings some collections up to date, and with them every other open collection that shares a transaction with what
 * they take in. All are read by one statement and applied in one go, so a host never shows part of a transaction.
 */
export class CatchUp {
  private readonly news = new Map<Mirror, News>();
  /** The collections that have to move too. A reload does not say which those are, so then it is all of them. */
  private linked: Set<string> | 'all' = new Set();
  /** Those that have been loaded again, each with the number of the commit that it was loaded at. */
  private readonly reloaded = new Map<Mirror, number>();
  private reloads = 0;
  /** Those that cannot be read, and must not stop the rest. */
  private readonly broken = new Set<Mirror>();

  private readonly locked: boolean;
  private readonly started = wallClock();
  /** What the last question was about. */
  private asked = new Map<Mirror, News>();

  /**
   * `open` are all the collections of the schema in this thread. With 'locked', the session holds the locks of `own`.
   * In the 'background', one of `own` that cannot be read is told so, and does not stop the others.
   */
  constructor(
    private readonly session: Session,
    private readonly own: readonly Mirror[],
    private readonly open: ReadonlySet<Mirror>,
    private readonly mode: 'locked' | 'asked' | 'background',
  ) {
    this.locked = mode === 'locked';
  }

  /** The statement that asks for what the collections lack. */
  question(): Query {
    this.asked = new Map(this.members().map((mirror) => [mirror, this.newsOf(mirror)]));
    const names = [...this.asked.keys()].map(({ name }) => name);
    const seqs = [...this.asked.values()].map(({ head }) => head.seq);
    return [sql.READ_NEWS, [sql.tablesIn(this.session.schema), names, seqs]];
  }

  /** `answer` is the answer to `question`, if the caller has sent that along with something else. */
  async run(answer?: Row[]): Promise<void> {
    const { session } = this;
    const first = this.own.filter(({ loaded }) => !loaded);
    for (const mirror of first) {
      // Nobody reads it yet, so it can be ahead of the others for the moment.
      const news = mirror.noNews();
      await this.reload(mirror, news);
      if (this.broken.has(mirror)) continue;
      if (mirror.head === news.from) mirror.apply(news);
      mirror.loaded = true;
    }
    if (first.length > 0 && this.members().length === 1 && this.mode === 'asked') return;
    // Each round awaits its last answer itself, so that nothing moves between its checks and the applying.
    let rows = first.length === 0 ? answer : undefined;
    for (let settled = false; !settled && this.members().length > 0; rows = undefined) {
      rows ??= (await session.send([[sql.PLAN_BY_KEYS], this.question()]))[1] as Row[];
      const file = checkState(session, rows[0]);
      if (this.locked && rows[0]?.read_only === 't') throw new NotPrimary(session.server);
      settled = true;
      for (const [i, [mirror, news]] of [...this.asked].entries()) {
        mirror.sawServer(session, rows[0]?.standby === 't', this.mode === 'asked');
        const step = this.take(mirror, news, rows[i] as Row, file);
        if (step === 'reload') await this.reload(mirror, news);
        // After a reload, the others have to be asked again. If there are none, only a move of its own can spoil it.
        const alone = step === 'reload' && this.members().length === 1 && mirror.head === news.from;
        settled &&= step === 'done' || alone;
      }
      settled &&= this.members().every((mirror) => this.asked.has(mirror));
    }
    const moved = [...this.news].filter(([mirror, news]) => mirror.accepts(news) && news.steps.length > 0);
    for (const [mirror, news] of moved) mirror.apply(news);
    for (const mirror of this.own) if (!this.broken.has(mirror)) mirror.isCurrent(this.started);
    if (this.locked) for (const mirror of this.own) mirror.hold();
    // Later, because a listener may write, and the caller's own work comes first.
    for (const [mirror] of moved)
      if (!this.own.includes(mirror)) void Promise.resolve().then(() => mirror.host.notify());
  }

  private members(): Mirror[] {
    const { linked } = this;
    const own = this.own.filter((mirror) => !this.broken.has(mirror));
    if (linked !== 'all' && linked.size === 0) return own;
    const isLinked = (mirror: Mirror): boolean => mirror.loaded && (linked === 'all' || linked.has(mirror.name));
    return [...new Set([...own, ...[...this.open].filter((mirror) => isLinked(mirror) && !this.broken.has(mirror))])];
  }

  private newsOf(mirror: Mirror): News {
    const known = this.news.get(mirror);
    const news = known && mirror.accepts(known) ? known : mirror.noNews();
    this.news.set(mirror, news);
    return news;
  }

  private take(mirror: Mirror, news: News, row: Row, file: string): 'done' | 'again' | 'reload' {
    const head = headOf(row);
    const isOwn = this.own.includes(mirror);
    if (mirror.isHeldAt(head)) return 'done';
    if (!mirror.accepts(news)) {
      // A higher number may be from before a drop. The background hears of that, but a caller needs to know now.
      const isAhead = mirror.head.seq > head.seq && !(isOwn && this.mode !== 'background');
      const hasIt = mirror.head.token === head.token || isAhead;
      return hasIt ? 'done' : 'again';
    }
    mirror.file ??= file;
    // The rows may have been taken from under a head that is still the same.
    const isSameTable = (news.file ?? mirror.file) === file;
    if (head.token === news.head.token) return isSameTable ? 'done' : 'reload';
    const links = this.guarded(mirror, () => mirror.replay(news, row));
    if (!isSameTable && !this.broken.has(mirror)) return 'reload';
    for (const name of links ?? []) {
      if (this.linked !== 'all') this.linked.add(name);
      for (const other of this.reloaded.keys())
        if (other.name === name && other !== mirror) this.reloaded.delete(other);
    }
    // One that changes faster than it loads would never be done. It is loaded again only if a transaction calls for it.
    // But a load is thrown away if the replica moves meanwhile, and that may have been to an older state.
    const hasLoad = (this.reloaded.get(mirror) ?? Infinity) <= news.head.seq && news.head.seq < head.seq;
    return links || this.broken.has(mirror) || (hasLoad && !(isOwn && this.locked)) ? 'done' : 'reload';
  }

  private guarded<T>(mirror: Mirror, work: () => T): T | undefined {
    try {
      return work();
    } catch (error) {
      return void this.giveUp(mirror, error);
    }
  }

  private giveUp(mirror: Mirror, error: unknown): void {
    if (error instanceof ServerFailure || (this.own.includes(mirror) && this.mode !== 'background')) throw error;
    mirror.failed(error, true);
    this.broken.add(mirror);
    this.news.delete(mirror);
  }

  private async reload(mirror: Mirror, news: News): Promise<void> {
    try {
      await mirror.reload(news, this.session);
    } catch (error) {
      return this.giveUp(mirror, error);
    }
    if (news.head.token !== news.from.token) {
      this.linked = 'all';
      // It may now have part of a transaction that those loaded before it lack.
      if (++this.reloads < MAX_RELOADS * this.open.size) this.reloaded.clear();
    }
    this.reloaded.set(mirror, news.head.seq);
  }
}
