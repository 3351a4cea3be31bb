import { defineConfig } from 'vitest/config';
import { BaseSequencer, type TestSpecification } from 'vitest/node';

/** Short files that run for long. Vitest goes by size on a first run, and would leave them to run alone at the end. */
const SLOW = /\/(simulation[\w-]*|examples|features|model|timeouts)\.test\.mjs$/;

class SlowFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]): Promise<TestSpecification[]> {
    const isSlow = ({ moduleId }: TestSpecification): number => Number(SLOW.test(moduleId));
    return (await super.sort(files)).sort((a, b) => isSlow(b) - isSlow(a));
  }
}

/** `npm run test:quick`: each layer and back end, without the simulated disk and the tests that mostly wait. */
const QUICK = [
  'errors',
  'collection/{expiry,late-writes,methods,migrations,mistakes,mongo-methods,options}',
  'document/schema',
  'query/{arrays,operators,pipeline}',
  'storage/{formats,memory}',
  'storage/file/{copies,transaction}',
  'table/key-slots',
  'transfer/{check-and-repair,import-and-export}',
];

const FILES: Record<string, string[]> = {
  quick: QUICK.map((name) => `test/${name}.test.mjs`),
  // `npm run test:ui`. They need a browser, which `npm test` does not.
  ui: ['test/ui/*.browser.mjs'],
};

export default defineConfig(({ mode }) => ({
  test: {
    include: FILES[mode] ?? ['test/**/*.test.mjs'],
    globalSetup: 'test/support/servers.mjs',
    setupFiles: 'test/support/setup.mjs',
    testTimeout: 120_000,
    hookTimeout: 60_000,
    // Most tests wait on child processes and disks, so even two cores can keep four files going.
    maxWorkers: mode === 'ui' ? 2 : 4,
    sequence: { sequencer: SlowFirst },
    server: { deps: { external: [/\/dist\//] } },
  },
}));
