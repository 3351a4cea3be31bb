import type { Job } from 'node-schedule';
import { messageOf, StowError, show } from '../../errors';

const DAY_MS = 24 * 3_600_000;

/** A checked schedule. node-schedule itself returns null for a bad one, or takes it for a date. */
export class Cron {
  private readonly zone: Intl.DateTimeFormat;

  constructor(
    readonly rule: string,
    readonly timezone: string | undefined,
  ) {
    try {
      this.zone = new Intl.DateTimeFormat('en', { timeZone: timezone, timeZoneName: 'longOffset' });
    } catch {
      throw new StowError(
        'INVALID_OPTION',
        `backupTimezone ${show(timezone)} is not a time zone. Use a name such as "Europe/Paris".`,
      );
    }
    try {
      if (![5, 6].includes(rule.trim().split(/\s+/).length)) throw new Error('it needs five or six fields');
      this.after(Date.now());
    } catch (error) {
      throw new StowError(
        'INVALID_OPTION',
        `backupSchedule ${show(rule)} is not a cron schedule (${messageOf(error)}). Every midnight is "0 0 * * *".`,
      );
    }
  }

  /** The first tick after a time. */
  after(time: number): number {
    // cron-parser drops a midnight that the clocks skip. Read off the wall clock, it comes just after the jump.
    const wall = this.next(time + this.offsetAt(time), 'UTC');
    const [before, later] = [this.offsetAt(wall - DAY_MS), this.offsetAt(wall + DAY_MS)];
    const exists = [before, later].some((offset) => this.offsetAt(wall - offset) === offset);
    return Math.min(this.next(time, this.timezone), exists || wall - before <= time ? Infinity : wall - before);
  }

  /** Calls `tick` with the time of each tick. */
  start(tick: (time: number) => void): { next(): Date | undefined; cancel(): void } {
    const { scheduleJob }: typeof import('node-schedule') = require('node-schedule');
    let upcoming: { time: number; job: Job } | undefined;
    const plan = (from: number): void => {
      const time = this.after(from);
      const fire = (): void => {
        plan(Math.max(time, Date.now()));
        tick(time);
      };
      // node-schedule refuses a time that has passed in the meantime.
      const job: Job | null = scheduleJob(new Date(time), fire);
      if (job) upcoming = { time, job };
      else fire();
    };
    plan(Date.now());
    return {
      next: () => upcoming && new Date(upcoming.time),
      cancel: () => {
        upcoming?.job.cancel();
        upcoming = undefined;
      },
    };
  }

  private next(time: number, tz: string | undefined): number {
    const { parseExpression }: typeof import('cron-parser') = require('cron-parser');
    return parseExpression(this.rule, { currentDate: new Date(time), tz })
      .next()
      .getTime();
  }

  /** How far the zone's clocks are ahead of UTC. */
  private offsetAt(time: number): number {
    const [, sign, hours = 0, minutes = 0] = /GMT([+-])(\d\d):(\d\d)/.exec(this.zone.format(time)) ?? [];
    return (sign === '-' ? -60_000 : 60_000) * (Number(hours) * 60 + Number(minutes));
  }
}
