import fs from 'node:fs';
import path from 'node:path';
import { chromium } from 'playwright-core';

const NAMES = ['chromium', 'chromium-browser', 'google-chrome', 'google-chrome-stable'];
const ON_MACOS = '/Applications/Google Chrome.app/Contents/MacOS/Google Chrome';

/** Starts the system's Chromium or Chrome, or the one that $TEST_BROWSER names. It can look up no host. */
export function launchBrowser() {
  const onPath = process.env.PATH.split(path.delimiter).flatMap((dir) => NAMES.map((name) => path.join(dir, name)));
  const executablePath = process.env.TEST_BROWSER ?? [...onPath, ON_MACOS].find((file) => fs.existsSync(file));
  if (!executablePath) throw new Error('Install Chromium (on Debian: apt-get install chromium), or set TEST_BROWSER.');
  const args = ['--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1', '--no-proxy-server', '--disable-quic'];
  return chromium.launch({ executablePath, args });
}
