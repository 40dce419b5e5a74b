import { createRequire } from 'node:module';
import type { RetokenError } from '../base/errors.js';
import { settingError } from '../config/settings.js';

/* The peer ranges take any version, so that they stop no install. An adapter refuses one that it is not safe with. */

const OLDEST = {
  // Before it, nothing tells the mount point, which `except` needs.
  express: { name: 'Express 4', older: /^[0-3]\./ },
  // Before it, a hook cannot tell which route a request is for.
  fastify: { name: 'Fastify 4.23', older: /^([0-3]\.|4\.(1?\d|2[0-2])\.)/ },
};
type Framework = keyof typeof OLDEST;

export function refusalOfVersion(framework: Framework, version = ''): RetokenError | undefined {
  const { name, older } = OLDEST[framework];
  return older.test(version)
    ? settingError(
        `retoken/${framework} needs ${name} or later, and this is ${version}. Upgrade it, or use auth.check().`,
      )
    : undefined;
}

/** An adapter is set up before it meets an app, so it goes by the copy that this process has loaded. */
export function refuseOldVersion(framework: Framework): void {
  const refusal = refusalOfVersion(framework, loadedVersionOf(framework));
  if (refusal) throw refusal;
}

/** A copy that nobody has loaded says nothing: it may be another package's. */
function loadedVersionOf(framework: Framework): string | undefined {
  try {
    const require = createRequire(import.meta.url);
    if (!require.cache[require.resolve(framework)]) return undefined;
    return (require(`${framework}/package.json`) as { version: string }).version;
  } catch {
    // It is bundled, or installed out of sight.
    return undefined;
  }
}
