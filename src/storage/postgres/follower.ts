import { Timer, uptime } from '../../clock';
import { asWarning } from '../../errors';
import type { Host, LockOwner } from '../storage';
import { CatchUp } from './catch-up';
import type { Lock } from './lock';
import type { Mirror } from './mirror';
import { CONNECT_MS, type Server } from './server';
import { isPassing } from './session';

const POLL_MS = 1000;
/** A server that is not there at the first attempt is more likely a wrong URL than a restart. */
const FIRST_CONTACT_MS = 2000;
/** How long a background look waits, so that a server that has gone silent is noticed. */
const LOOK_MS = 5000;

/** Keeps the replica following other hosts: on each notification, by polling, and on demand. */
export class Follower {
  owner: LockOwner | undefined;
  private state: 'idle' | 'running' | 'again' | 'stopped' = 'idle';
  private ownerInDoubt = false;
  private missed = false;
  private quietUntil = 0;
  private warned = false;
  private readonly timer = Timer.every(POLL_MS, () => uptime() > this.quietUntil && this.wake(true));

  constructor(
    private readonly host: Host,
    private readonly server: Server,
    private readonly mirror: Mirror,
    private readonly lock: Lock,
  ) {}

  async refresh(deadline: number): Promise<void> {
    const timeout = this.mirror.loaded ? deadline : Math.min(deadline, uptime() + FIRST_CONTACT_MS);
    await this.server.persist(timeout, () => this.look(deadline, true));
    this.mirror.loaded = true;
  }

  /** Catches up in the background. */
  wake(ownerInDoubt: boolean): void {
    this.ownerInDoubt ||= ownerInDoubt;
    if (this.mirror.writer !== 'idle') this.missed = true;
    else if (this.state === 'running') this.state = 'again';
    else if (this.state === 'idle' && this.mirror.loaded) void this.run();
  }

  /** Takes over again from the writer. */
  resume(): void {
    this.mirror.writer = 'idle';
    if (this.missed) this.wake(false);
    this.missed = false;
  }

  stop(): void {
    this.state = 'stopped';
    this.timer.cancel();
  }

  private async run(): Promise<void> {
    do {
      this.state = 'running';
      const askOwner = this.ownerInDoubt || this.owner !== undefined;
      this.ownerInDoubt = false;
      const deadline = uptime() + Math.min(LOOK_MS, this.host.settings.lockTimeout);
      try {
        // One more attempt, because the pool may have held a connection that died while idle.
        const look = (): Promise<void> => this.look(deadline, askOwner);
        await look().catch((error) => (isPassing(error) ? look() : Promise.reject(error)));
        this.warned = false;
        this.quietUntil = 0;
      } catch (error) {
        if (!this.warned && !this.is('stopped')) this.host.warn(asWarning(error));
        this.warned = true;
        // Attempts on a silent server would overlap for ever, and keep the process alive. So they get time to end.
        if (uptime() >= deadline) this.quietUntil = uptime() + CONNECT_MS + POLL_MS;
        if (this.is('again')) this.state = 'running';
      }
      this.host.notify();
    } while (this.is('again'));
    if (!this.is('stopped')) this.state = 'idle';
  }

  private is(state: Follower['state']): boolean {
    return this.state === state;
  }

  private look(deadline: number, askOwner: boolean): Promise<void> {
    const { server, mirror } = this;
    return server.session(deadline, async (session) => {
      if (!(await server.hasTables(session, false))) return;
      if (askOwner) this.owner = await this.lock.owner(session);
      await new CatchUp(session, [mirror], server.mirrors, false).run();
      if (mirror.writer !== 'idle') this.missed = true;
    });
  }
}
