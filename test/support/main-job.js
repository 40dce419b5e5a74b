import { claimsOf, times } from './http.js';
import { eventually } from './waiting.js';

/** Lifetimes short enough to wait out: 4 s fresh, 4 s of renewal, 4 s of grace. */
export const SHORT_LIFETIMES = { port: 0, accessTtl: '8s', grace: '4s', clockSkew: 0, reuseWindow: '5s' };

/**
 * Takes a real service, on the real clock, through what it is for. `serve()` starts it with `SHORT_LIFETIMES`,
 * and `revoke(args)` runs the revocation script beside it.
 */
export async function doMainJob(t, { serve, revoke }) {
  const first = await serve();
  const { api } = first;
  const chain = await api.register();
  const refreshed = await times(10, () => api.refresh(chain.refresh_token));
  t.is(new Set(refreshed.map(({ body }) => body.refresh_token)).size, 1);
  t.not(refreshed[0].body.refresh_token, chain.refresh_token);

  const { access_token } = await api.login();
  const expiry = claimsOf(access_token).exp * 1000;
  const askAt = (time) =>
    eventually('the time has come', () => Date.now() >= time).then(() => api.me(access_token));
  t.like(await api.me(access_token), { status: 200, renewal: null });
  for (const time of [expiry - 3900, expiry + 100]) {
    const { status, renewal } = await askAt(time);
    t.is(status, 200);
    t.true(claimsOf(renewal).exp * 1000 > expiry);
  }
  const late = await askAt(expiry + 4100);
  t.like(late, { status: 401, error: 'token_expired' });
  t.is(late.headers.get('Token-Expired'), 'true');

  t.is((await api.refresh(chain.refresh_token)).error, 'invalid_grant');
  t.is((await api.refresh(refreshed[0].body.refresh_token)).error, 'invalid_grant');
  await first.kill('SIGTERM');

  const second = await serve({ accessTtl: '20m' });
  const [loggedOut, byScript, spared] = [
    await second.api.login(),
    await second.api.login(),
    await second.api.register('other'),
  ];
  await second.api.invalidate(loggedOut.access_token);
  t.is((await second.api.me(loggedOut.access_token)).error, 'token_revoked');
  t.is((await second.api.me(byScript.access_token)).status, 200);
  t.is((await revoke(['--user', 'demo'])).code, 0);
  t.is((await second.api.me(byScript.access_token)).error, 'token_revoked');
  await second.kill('SIGKILL');

  const third = await serve({ accessTtl: '20m' });
  for (const pair of [loggedOut, byScript])
    t.is((await third.api.me(pair.access_token)).error, 'token_revoked');
  t.is((await third.api.me(spared.access_token)).status, 200);
}
