// The parts of the product that the simulation runs.
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { ROOT } from '../../support/folders.js';

export async function codeIn(folder) {
  const files = ['follower.js', 'feed/server.js', 'feed/source.js'];
  const modules = files.map((file) => import(pathToFileURL(join(folder, 'revocation', file))));
  return Object.assign({}, ...(await Promise.all(modules)));
}

export const CODE = await codeIn(join(ROOT, 'dist'));
