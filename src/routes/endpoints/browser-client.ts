import { readFile } from 'node:fs/promises';
import { externals } from '../../base/package-files.js';
import { route } from '../route.js';

export const browserClientRoute = route({
  method: 'GET',
  path: '/retoken.js',
  summary: 'The browser client, as an ES module',
  dialect: 'plain',
  access: 'public',
  response: 'text/javascript',
  handle({ headers }) {
    headers.push(['Cache-Control', 'public, max-age=300']);
    return readFile(externals().browserClient);
  },
});
