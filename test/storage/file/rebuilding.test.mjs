import fs from 'node:fs';
import { expect, test } from 'vitest';
import { openSync, tempDir, tools } from '../../support/index.mjs';

test.each([3, 6, 8])(
  'a large file that was filled in %i batches is rebuilt from the .bak and the journals',
  async (batches) => {
    const dir = tempDir();
    const items = openSync('items', { dir });
    for (let i = 0; i < batches; i++)
      items.insertMany(Array.from({ length: 100 }, () => ({ text: 'x'.repeat(10_000) })));
    items.close();
    fs.truncateSync(items.filepath);
    expect(await tools.repair('items', { dir })).toMatchObject({ count: batches * 100, lost: [] });
  },
);
