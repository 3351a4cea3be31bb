import { showSome } from '../../errors';
import { isWritable } from '../../os/files';
import type { Backlog, NextSlice, PlainFile } from '../storage';
import type { CheckpointPolicy } from './checkpoint/policy';
import type { Follower } from './journal/follower';
import type { Names } from './names';

/** `<name>.json`, as the collection above the storage knows it. */
export class VisibleFile implements PlainFile {
  constructor(
    private readonly location: string,
    private readonly names: Names,
    private readonly follower: Follower,
    private readonly policy: CheckpointPolicy,
  ) {}

  get backlog(): Backlog | undefined {
    return this.policy.backlog;
  }

  get writable(): boolean {
    return isWritable(this.names.dir);
  }

  get lacksMeta(): boolean {
    return this.follower.loadedFile.lacksMeta ?? false;
  }

  checkpoint(create: boolean): NextSlice {
    return this.policy.checkpoint(create);
  }

  check(): string[] {
    const { rehashed: lines = [] } = this.follower.loadedFile;
    if (lines.length === 0) return [];
    const where = `${this.location}, line${lines.length > 1 ? 's' : ''} ${showSome(lines.map(String))}`;
    return [`${where}: the hash does not match the content. If that is an edit of yours, "stowdb commit" accepts it.`];
  }

  includes(path: string): boolean {
    return this.names.includes(path);
  }
}
