import { takeCoverage } from 'node:v8';
import { afterAll, afterEach } from 'vitest';
import { cleanUp } from './index.mjs';

// Nothing from the developer's environment may point a test at real data or a real account.
for (const name of Object.keys(process.env)) if (/^(AWS_|STOWDB_|PG[A-Z])/.test(name)) delete process.env[name];
Object.assign(process.env, {
  AWS_EC2_METADATA_DISABLED: 'true',
  AWS_CONFIG_FILE: '/dev/null',
  AWS_SHARED_CREDENTIALS_FILE: '/dev/null',
  AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: 'true',
});

afterEach(cleanUp);
// Vitest kills its workers, so they would never get to write their coverage.
afterAll(() => takeCoverage());
