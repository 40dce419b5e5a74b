import { renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { tempFolder } from './folders.js';

/** For a program that takes no clock: start it with `env`, and `advance(minutes)` moves its date. */
export function movedClock(t) {
  const [offset, draft, preload] = ['offset', 'draft', 'preload.mjs'].map((name) =>
    join(tempFolder(t), name),
  );
  writeFileSync(
    preload,
    `import { readFileSync } from 'node:fs';
     const { now } = Date;
     Date.now = () => now() + Number(readFileSync(${JSON.stringify(offset)}, 'utf8'));`,
  );
  let total = 0;
  function advance(minutes) {
    writeFileSync(draft, String((total += Math.round(minutes * 60_000))));
    renameSync(draft, offset);
  }
  advance(0);
  return { env: { NODE_OPTIONS: `--import=${pathToFileURL(preload)}` }, advance };
}
