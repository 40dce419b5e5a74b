// The parts of the product that the simulation runs.
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { ROOT } from '../../support/folders.js';

const OF_REVOCATION = ['follow/follower.js', 'cache.js', 'clocks.js', 'feed/server.js', 'feed/source.js'];

export async function codeIn(folder) {
  const files = ['base/timing.js', ...OF_REVOCATION.map((file) => `revocation/${file}`)];
  const modules = files.map((file) => import(pathToFileURL(join(folder, file))));
  return Object.assign({}, ...(await Promise.all(modules)));
}

export const CODE = await codeIn(join(ROOT, 'dist'));
