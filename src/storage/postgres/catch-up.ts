import { headOf, type Mirror, type News, type Row } from './mirror';
import { ServerFailure, type Session } from './session';
import * as sql from './sql';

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
  private readonly reloaded = new Set<Mirror>();
  private reloads = 0;
  /** Others that cannot be read. That shows in their own calls, and must not stop these. */
  private readonly broken = new Set<Mirror>();

  /** `open` are all the collections of the database in this thread. `locked` says that the session holds the locks of `own`. */
  constructor(
    private readonly session: Session,
    private readonly own: readonly Mirror[],
    private readonly open: ReadonlySet<Mirror>,
    private readonly locked: boolean,
  ) {}

  async run(): Promise<void> {
    const first = this.own.filter(({ loaded }) => !loaded);
    for (const mirror of first) {
      // Nobody reads it yet, so it can be ahead of the others for the moment.
      const news = await this.reload(mirror, mirror.noNews());
      if (mirror.head === news.from) mirror.apply(news);
      mirror.loaded = true;
    }
    if (first.length > 0 && this.members().length === this.own.length && !this.locked) return;
    // Each round awaits its last answer itself, so that nothing moves between its checks and the applying.
    for (let settled = false; !settled; ) {
      const members = this.members();
      const asked = members.map((mirror) => this.newsOf(mirror));
      const names = members.map(({ name }) => name);
      const rows = await this.session.query<Row>(sql.READ_NEWS, [names, asked.map(({ head }) => head.seq)]);
      settled = true;
      for (const [i, mirror] of members.entries()) {
        const own = rows.filter((row) => Number(row.asked) === i + 1);
        const step = this.take(mirror, asked[i] as News, own);
        if (step === 'reload') await this.reloadMember(mirror, asked[i] as News);
        // After a reload, the others have to be asked again. If there are none, only a move of its own can spoil it.
        const alone = step === 'reload' && this.members().length === 1 && mirror.head === asked[i]?.from;
        settled &&= step === 'done' || alone;
      }
      settled &&= this.members().every((mirror) => members.includes(mirror));
    }
    const moved = [...this.news].filter(([mirror, news]) => this.isUsable(mirror, news) && news.steps.length > 0);
    for (const [mirror, news] of moved) mirror.apply(news);
    if (this.locked) for (const mirror of this.own) mirror.writer = 'holding';
    // Later, because a listener may write, and the caller's own work comes first.
    for (const [mirror] of moved)
      if (!this.own.includes(mirror)) void Promise.resolve().then(() => mirror.host.notify());
  }

  private members(): Mirror[] {
    const { linked, own } = this;
    if (linked !== 'all' && linked.size === 0) return [...own];
    const isLinked = (mirror: Mirror): boolean => mirror.loaded && (linked === 'all' || linked.has(mirror.name));
    return [...new Set([...own, ...[...this.open].filter((mirror) => isLinked(mirror) && !this.broken.has(mirror))])];
  }

  private isUsable(mirror: Mirror, news: News): boolean {
    return mirror.head === news.from && mirror.writer === 'idle';
  }

  private newsOf(mirror: Mirror): News {
    const known = this.news.get(mirror);
    const news = known && this.isUsable(mirror, known) ? known : mirror.noNews();
    this.news.set(mirror, news);
    return news;
  }

  private take(mirror: Mirror, news: News, rows: readonly Row[]): 'done' | 'again' | 'reload' {
    const head = headOf(rows[0]);
    const isOwn = this.own.includes(mirror);
    // The holder of a lock has all that came before it. If more has come, the server has ended its session.
    if (mirror.writer === 'holding' && head.seq <= mirror.head.seq) return 'done';
    if (mirror.writer === 'holding') mirror.writer = 'idle';
    if (!this.isUsable(mirror, news)) {
      const hasIt = mirror.head.token === head.token || (mirror.head.seq > head.seq && !(isOwn && this.locked));
      return hasIt ? 'done' : 'again';
    }
    if (head.token === news.head.token) return 'done';
    const links = this.guarded(mirror, () => mirror.replay(news, rows));
    for (const name of links ?? []) {
      if (this.linked !== 'all') this.linked.add(name);
      for (const other of this.reloaded) if (other.name === name && other !== mirror) this.reloaded.delete(other);
    }
    // One that changes faster than it loads would never be done. It is loaded again only if a transaction calls for it.
    return links || this.broken.has(mirror) || (this.reloaded.has(mirror) && !(isOwn && this.locked))
      ? 'done'
      : 'reload';
  }

  private guarded<T>(mirror: Mirror, work: () => T): T | undefined {
    try {
      return work();
    } catch (error) {
      return void this.giveUp(mirror, error);
    }
  }

  private giveUp(mirror: Mirror, error: unknown): void {
    if (error instanceof ServerFailure || this.own.includes(mirror)) throw error;
    this.broken.add(mirror);
    this.news.delete(mirror);
  }

  private async reloadMember(mirror: Mirror, news: News): Promise<void> {
    await this.reload(mirror, news).catch((error) => this.giveUp(mirror, error));
  }

  private async reload(mirror: Mirror, news: News): Promise<News> {
    const { session, locked } = this;
    if (!locked) await session.query(sql.BEGIN_READ);
    try {
      await mirror.reload(news, session);
    } finally {
      if (!locked && !session.broken) await session.query('rollback');
    }
    if (news.head.token !== news.from.token) {
      this.linked = 'all';
      // It may now have part of a transaction that those loaded before it lack.
      if (++this.reloads < MAX_RELOADS * this.open.size) this.reloaded.clear();
    }
    this.reloaded.add(mirror);
    return news;
  }
}
