import { spawnSync } from 'node:child_process';
import { chmodSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { BUILD_INPUTS, BUILD_STAMP, fingerprint } from './fingerprint.js';

const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');

rmSync('dist', { recursive: true, force: true });
const { status } = spawnSync(process.execPath, [tsc], { stdio: 'inherit' });
if (status !== 0) process.exit(status ?? 1);

chmodSync('dist/cli/main.js', 0o755);
writeFileSync(BUILD_STAMP, fingerprint(BUILD_INPUTS));
