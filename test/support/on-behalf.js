// An app with a customer and an agent, for API tokens and impersonation.
import { VERIFIER_KEY } from './app.js';
import { cookieIn, requestWith, startCookieApp } from './cookies.js';
import { PASSWORD } from './http.js';
import { verifierFor } from './verifiers.js';

export const SCOPE = 'orders:read';
export const EXTRA_ROUTES = ['api-tokens', 'impersonation', 'reset'];

export const bearing = (token) => requestWith(undefined, { authorization: `Bearer ${token}` }, 'GET');

/** What a guard for SCOPE makes of a bearer token: its user, or the code of the refusal. */
export async function verdictFor(guard, token, options) {
  const verdict = await guard.check(bearing(token), { apiScope: SCOPE, ...options });
  return verdict.ok ? verdict.user : verdict.error.code;
}

/** The same from each of these guards, with only the subject for a user. */
export const verdictsFor = (guards, token) =>
  Promise.all(
    guards.map((guard) =>
      verdictFor(guard, token).then((user) => (typeof user === 'string' ? user : user.sub)),
    ),
  );

/**
 * The users `customer` and `agent`, whose ids are their names. They are accounts, or with `elsewhere` rows of `table`, which
 * `loadUser` reads.
 */
export async function startShop(t, { elsewhere, ...options } = {}, how) {
  const table = { customer: { name: 'Cus', roles: ['buyer'] }, agent: { name: 'Age', roles: ['support'] } };
  const hooks = elsewhere && { loadUser: (id) => table[id] };
  const app = await startCookieApp(
    t,
    { extraRoutes: EXTRA_ROUTES, verifierKey: VERIFIER_KEY, ...hooks, ...options },
    how,
  );
  const { auth, api, another } = app;
  for (const [id, { name, roles }] of elsewhere ? [] : Object.entries(table))
    await auth.users.create({ id, username: name, password: PASSWORD, roles });

  async function logIn(subject, fields) {
    const pair = await auth.issue({ subject, ...fields });
    return { ...pair, user: await auth.verify(pair.access_token) };
  }

  async function act(fields) {
    const agent = await logIn('agent');
    return {
      agent,
      ...(await auth.impersonate({ actor: agent.user, subject: 'customer', reason: 'ticket 7', ...fields })),
    };
  }

  /** `own` is the agent's cookie, `acting` the second one, and `both` what the browser sends. */
  async function actInBrowser(fields, ofAgent) {
    const own = await app.signIn({ subject: 'agent', ...ofAgent });
    const request = { actor: await app.ask(own), subject: 'customer', reason: 'ticket 7', ...fields };
    const started = await auth.cookies.impersonate(request, requestWith(own));
    return { ...started, own, acting: cookieIn(started), both: `${own}; ${cookieIn(started)}` };
  }

  return {
    ...app,
    table,
    logIn,
    act,
    actInBrowser,
    makeToken: (fields) =>
      auth.apiTokens.create({ subject: 'customer', name: 'export', scopes: [SCOPE], ...fields }),
    setRoles: (id, roles) =>
      elsewhere ? ((table[id].roles = roles), auth.userChanged(id)) : auth.users.update(id, { roles }),
    /** This process, a second one, and both kinds of verifier. */
    everyGuard: async () => [
      auth,
      (await another()).auth,
      await verifierFor(t, api.url, { sessionCookie: 'on' }),
      await verifierFor(t, api.url, { sessionCookie: 'on', follow: false }),
    ],
    /** Gives the function that lists the events since. */
    listen() {
      const events = [];
      auth.on('*', (event) => events.push(event));
      return () => events.splice(0);
    },
  };
}
