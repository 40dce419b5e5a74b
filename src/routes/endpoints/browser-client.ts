import { readFile } from 'node:fs/promises';
import { packageFile } from '../../base/package-files.js';
import { route } from '../route.js';

/** The build bundles src/browser into this one file. */
const BUNDLE = 'dist/retoken.browser.js';

export const browserClientRoute = route({
  method: 'GET',
  path: '/retoken.js',
  summary: 'The browser client, as an ES module',
  dialect: 'plain',
  access: 'public',
  response: 'text/javascript',
  handle({ headers }) {
    headers.push(['Cache-Control', 'public, max-age=300']);
    return readFile(packageFile(BUNDLE));
  },
});
