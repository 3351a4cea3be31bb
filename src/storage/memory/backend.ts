import { IN_MEMORY } from '../settings';
import type { Backend } from '../storage';
import { MemoryStorage, namesInMemory } from './memory-storage';

export const memory: Backend = {
  serves: ({ dir = process.env.STOWDB_DIR }) => dir === IN_MEMORY,
  identify: (_, name) => `${IN_MEMORY}${name}`,
  describe: () => 'memory',
  open: (host) => new MemoryStorage(host, host.name),
  pin: () => ({ dir: IN_MEMORY }),
  list: async () => namesInMemory(),
};
