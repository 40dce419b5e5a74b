import { z } from 'zod';
import { RetokenError } from '../base/errors.js';
import { line, oneOrMany } from '../base/input.js';
import { hasAnyRole, lacksRole } from '../middleware/require.js';
import { route, userOf } from './route.js';

export const checkRoute = route({
  method: 'ALL',
  path: '/auth/check',
  summary: "Check a request for a proxy's forward-auth; any method",
  access: 'user',
  query: z.object({ role: oneOrMany(line(255)).optional().describe('The user must have one of these.') }),
  status: 204,
  responseHeaders: {
    'X-Auth-Subject': 'The subject, percent-encoded where need be.',
    'X-Auth-Roles': 'The roles, each percent-encoded where need be, with commas between them.',
  },
  handle({ ctx, query: { role } }) {
    // Some proxies pass the client's own query on, so other names are let be. But a misspelt `role` opens nothing.
    if (Object.keys(ctx.query).some((name) => name !== 'role' && /^roles?(\[|$)/i.test(name)))
      throw new RetokenError('invalid_request', 'Name each role as ?role=one&role=another.');

    const user = userOf(ctx);
    if (role && !hasAnyRole(user, role)) throw lacksRole(role);
    ctx.set('X-Auth-Subject', forHeader(user.sub));
    ctx.set('X-Auth-Roles', user.roles.map(forHeader).join(','));
  },
});

/** Encodes all but visible ASCII, and `%` and `,` too, so that the role `a,admin` cannot pass for two. */
function forHeader(text: string): string {
  return String(text).replace(/[^!-~]+|[%,]/g, (found) =>
    Buffer.from(found).toString('hex').toUpperCase().replace(/../g, '%$&'),
  );
}
