import { checkName, type Settings } from '../collection/calls/options';
import { Core } from '../collection/core';
import { openCore, start } from '../collection/handle/registry';
import type { Warn } from '../errors';
import { backendFor } from '../storage/backends';

/** What a restore or a repair on PostgreSQL has set aside is no part of the application. */
const SET_ASIDE = /\.(replaced|damaged)-\d+T\d+Z$/;

/** The collections of a folder or database, for a job that needs them all. It runs one call at a time for each. */
export class Collections {
  private readonly own = new Map<string, Core<'async'>>();

  /** With `borrows`, a collection that the program has open is used as it is, and so is in memory only once. */
  constructor(
    readonly settings: Settings,
    private readonly warn: Warn,
    private readonly borrows: boolean,
  ) {}

  async names(): Promise<string[]> {
    return (await backendFor(this.settings).list(this.settings)).filter((name) => !SET_ASIDE.test(name));
  }

  /** The program may close one that is borrowed, so ask again for each use. */
  async coreOf(name: string): Promise<Core> {
    const borrowed = this.borrows ? openCore(name, this.settings) : undefined;
    // A read-only handle may have indexes that are not stored.
    if (borrowed && (!borrowed.settings.readOnly || (this.settings.readOnly && !borrowed.settings.indexes))) {
      await this.release(name);
      return borrowed;
    }
    const known = this.own.get(name);
    if (known) return known;
    const core = new Core('async', checkName(name), this.settings);
    core.listen(true, 'warning', this.warn);
    await start(core);
    this.own.set(name, core);
    return core;
  }

  /** Closes those that were opened here, but for the ones that are named. */
  async close(except: readonly string[] = []): Promise<void> {
    const kept = new Set(except);
    for (const name of this.own.keys()) if (!kept.has(name)) await this.release(name);
  }

  private async release(name: string): Promise<void> {
    const core = this.own.get(name);
    this.own.delete(name);
    await core?.runner.end('close', () => core.closeQuietly());
  }
}
