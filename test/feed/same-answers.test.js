// One table of tokens, put to createRetoken and to a verifier.
import jwt from 'jsonwebtoken';
import { revokeKey } from '../../dist/changes/keys.js';
import { SYSTEM } from '../../dist/changes/commit.js';
import { createClock, startApp } from '../support/app.js';
import { claimsOf, headerOf } from '../support/http.js';
import { PARTNER, partnerToken, SHARED_SECRET } from '../support/issuers.js';
import { testEachStore } from '../support/stores.js';
import { serveVerifier, startService } from '../support/verifiers.js';

const SIGNING_KEY = 'the-signing-key-of-the-tests-0123456789';
const trust = { ...PARTNER, secret: SHARED_SECRET };

/** The service's clock starts two hours ago and ends now, since a verifier has the real one. Gives `[what, token, verdict]`. */
async function tableOfTokens(t, { auth, clock, parts, api }, hasKeys) {
  const table = [];
  async function add(what, verdict, user, then) {
    const pair = await auth.issue({
      subject: what,
      name: 'Zoë',
      roles: ['staff'],
      claims: { plan: 1 },
      ...user,
    });
    table.push([what, (await then?.(pair))?.token ?? pair.access_token, verdict]);
  }
  const logOut = async ({ session_id }) => void (await auth.revoke({ session: session_id }));
  const demote = ({ access_token }) => auth.userChanged(claimsOf(access_token).sub, { roles: [] });

  await add('past grace', 'token_expired');
  clock.advance('95m');
  await add('from before a general logout', 'token_revoked', {}, () => auth.revoke({ all: true }));
  await add('in grace', 'renewed');
  await add('in grace, logged out', 'token_revoked', {}, logOut);
  await add('in grace, since refreshed', 'token_expired', {}, (pair) => api.refresh(pair.refresh_token));
  await add('of a session that has timed out', 'token_expired', { sessionTtl: '21m' });
  clock.advance('9m');
  await add('in its window', 'renewed');
  await add('in its window, demoted', 'renewed', {}, demote);
  await add('the last of its session', 'ok', { sessionTtl: '20m' });
  clock.advance('16m');
  await add('fresh', 'ok');
  await add('demoted', 'renewed', {}, demote);
  await add('with new claims', 'renewed', {}, (pair) =>
    auth.updateSession(pair.session_id, { claims: { plan: 2 } }),
  );
  await add('logged out', 'token_revoked', {}, logOut);
  await add('revoked alone', 'token_revoked', {}, (pair) => api.invalidate(pair.access_token, 'token'));
  await add('for another audience', 'token_invalid', { audience: 'billing' });
  await add('altered', 'token_invalid', {}, ({ access_token }) => {
    const [head, , signature] = access_token.split('.');
    const claims = Buffer.from(JSON.stringify({ ...claimsOf(access_token), roles: ['admin'] }));
    return { token: [head, claims.toString('base64url'), signature].join('.') };
  });
  await add('unsigned', 'token_invalid', {}, ({ access_token }) => ({
    token: jwt.sign(claimsOf(access_token), null, {
      algorithm: 'none',
      header: { ...headerOf(access_token), alg: 'none' },
    }),
  }));
  await add('a refresh token', 'token_malformed', {}, ({ refresh_token }) => ({ token: refresh_token }));

  const other = await startApp(t);
  table.push(
    ["another deployment's", (await other.auth.issue({ subject: 'x' })).access_token, 'token_invalid'],
    ["a trusted issuer's", await partnerToken(), 'ok'],
    ["a trusted issuer's, expired", await partnerToken({ exp: 1 }), 'token_expired'],
    ['nonsense', 'a.b.c', 'token_malformed'],
    ['none', undefined, 'token_missing'],
  );
  const revokeTheKey = () => revokeKey(parts, headerOf(table[0][1]).kid, SYSTEM);
  return { table, revokeTheKey: hasKeys && revokeTheKey };
}

/** All of an answer but what tells two successors apart. */
function gistOf({ status, headers, body, renewal }) {
  const names = [
    'WWW-Authenticate',
    'Token-Expired',
    'Cache-Control',
    'Vary',
    'Access-Control-Expose-Headers',
  ];
  const lasting = (claims) => Object.entries(claims).filter(([name]) => !['jti', 'ser'].includes(name));
  return [
    status,
    lasting(body),
    names.map((name) => headers.get(name)),
    renewal && lasting(claimsOf(renewal)),
  ];
}

const outcomeOf = (verifying) =>
  verifying.then(
    ({ sub, roles, plan }) => [sub, roles, plan],
    ({ code, message }) => [code, message],
  );

for (const [kind, shared, own] of [
  ['that follows', {}, {}],
  ['that asks', {}, { follow: false }],
  ['with SIGNING_KEY', { signingKey: SIGNING_KEY }, {}],
]) {
  testEachStore(`a verifier ${kind} answers each token as createRetoken does`, async (t, store) => {
    const clock = createClock(Math.floor(Date.now() / 1000) * 1000 - 120 * 60_000);
    const service = await startService(t, { ...store, ...shared, trust }, { clock });
    const { verifier, ...there } = await serveVerifier(t, service.api.url, { ...shared, ...own, trust });
    const { table, revokeTheKey } = await tableOfTokens(t, service, !shared.signingKey);

    async function compare(what, token) {
      if (token)
        t.deepEqual(
          await outcomeOf(verifier.verify(token)),
          await outcomeOf(service.auth.verify(token)),
          what,
        );
      const answer = await there.get('/orders', token);
      t.deepEqual(gistOf(answer), gistOf(await service.api.get('/orders', token)), what);
      return answer.error ?? (answer.renewal ? 'renewed' : 'ok');
    }

    for (const [what, token, verdict] of table) t.is(await compare(what, token), verdict, what);
    if (!revokeTheKey) return;
    await revokeTheKey();
    for (const [what, token] of table)
      t.is((await compare(what, token)) === 'ok', what === "a trusted issuer's", what);
  });
}
