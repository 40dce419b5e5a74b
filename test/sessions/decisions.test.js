// The corners of the decision to accept, where two things happen at once or something is away.
import test from 'ava';
import { RetokenError } from 'retoken';
import { editAccount } from '../support/accounts.js';
import { createClock, SERVICE_KEY, startApp } from '../support/app.js';
import { claimsOf } from '../support/http.js';
import { eventually } from '../support/waiting.js';

async function loggedIn(t, options) {
  const started = await startApp(t, options);
  const pair = await started.auth.issue({ subject: 'user-1' });
  return { ...started, pair, token: pair.access_token };
}

async function withAccount(t, options) {
  const started = await startApp(t, options);
  const { access_token: token } = await started.api.register();
  return { ...started, token, setRoles: (...roles) => editAccount(started, claimsOf(token).sub, { roles }) };
}

/** A `loadUser` that first runs `hooks.meanwhile`, once: that is between a renewal's read and its write. */
function interruptible() {
  const hooks = {};
  async function loadUser() {
    const { meanwhile } = hooks;
    hooks.meanwhile = undefined;
    await meanwhile?.();
    return {};
  }
  return { hooks, loadUser };
}

test.serial('verify takes only an unexpired token for its audience, and renews nothing', async (t) => {
  const { auth, clock, token, rows } = await loggedIn(t);
  await t.throwsAsync(auth.verify(token, { audience: 'other' }), { code: 'token_invalid' });
  clock.advance('1204s');
  t.deepEqual(await auth.verify(token), claimsOf(token));
  clock.advance('1s');
  await t.throwsAsync(auth.verify(token), { code: 'token_expired' });
  t.is((await rows('sessions'))[0].serial, 1);
});

test.serial('with no grace and no skew, a token is over at its exp', async (t) => {
  const { api, clock, token } = await loggedIn(t, { grace: 0, clockSkew: 0 });
  clock.advance('20m');
  t.is((await api.get('/', token)).error, 'token_expired');
});

test.serial(
  '/admin has the database confirm the session, where a protected route trusts its cache',
  async (t) => {
    const { auth, api, parts } = await startApp(t);
    const pair = await auth.issue({ subject: 'operator', roles: ['retoken:admin'] });
    await auth.refresh(pair.refresh_token);
    t.is((await api.get('/admin/sessions', pair.access_token)).status, 200);

    await parts.store.write((db) => db('retoken_sessions').delete());
    t.is((await api.get('/admin/sessions', pair.access_token)).error, 'token_revoked');
    t.is((await auth.verify(pair.access_token)).sub, 'operator');
    t.is((await api.get('/admin/sessions', SERVICE_KEY)).status, 200);
  },
);

test.serial('a refresh that comes in the middle of a renewal stops it', async (t) => {
  const { hooks, loadUser } = interruptible();
  const { auth, api, clock, pair, token } = await loggedIn(t, { loadUser });
  clock.advance('30m');
  hooks.meanwhile = () => auth.refresh(pair.refresh_token);
  t.like(await api.get('/', token), { error: 'token_expired', renewal: null });
});

test.serial('a logout that comes in the middle of a renewal stops it', async (t) => {
  const { hooks, loadUser } = interruptible();
  const { api, clock, token } = await loggedIn(t, { loadUser });
  clock.advance('15m');
  hooks.meanwhile = () => api.invalidate(token);
  t.like(await api.get('/', token), { error: 'token_revoked', renewal: null });
});

test.serial(
  'a request that joins a renewal from before a change of roles still gets the new roles',
  async (t) => {
    const { api, clock, parts, token, setRoles } = await withAccount(t);
    clock.advance('15m');
    const { renew } = parts.renewals;
    parts.renewals.renew = (held) => {
      parts.renewals.renew = renew;
      return renew(held).finally(() => setRoles('support'));
    };
    t.deepEqual((await api.get('/', token)).body.roles, ['support']);
  },
);

test.serial(
  'each change of roles reaches every earlier token, through sweeps, and no later one',
  async (t) => {
    const { auth, api, clock, token, setRoles, sweep } = await withAccount(t);
    await setRoles('first');
    const { renewal } = await api.get('/', token);
    await setRoles('second');
    clock.advance('9m');
    await sweep();
    for (const earlier of [token, renewal]) {
      t.deepEqual((await auth.verify(earlier)).roles, ['second']);
      const answer = await api.get('/', earlier);
      t.deepEqual(answer.body.roles, ['second']);
      t.like(await api.get('/', answer.renewal), { status: 200, renewal: null });
    }
  },
);

test.serial('roles that were changed and changed back give a new token all the same', async (t) => {
  const { api, token, setRoles } = await withAccount(t);
  await setRoles('support');
  await setRoles();
  t.truthy((await api.get('/', token)).renewal);
});

test.serial("close to its session's end, a token is renewed for new claims alone", async (t) => {
  let roles = [];
  const { api, clock, token } = await loggedIn(t, { sessionTtl: '20m', loadUser: () => ({ roles }) });
  clock.advance('15m');
  t.like(await api.get('/', token), { status: 200, renewal: null });
  roles = ['support'];
  t.deepEqual(claimsOf((await api.get('/', token)).renewal).roles, roles);
});

test.serial(
  'a user whom loadUser no longer knows loses the session, at a renewal or a refresh',
  async (t) => {
    const { auth, api, clock, token, rows } = await loggedIn(t, { loadUser: () => null });
    const other = await auth.issue({ subject: 'user-1' });
    clock.advance('15m');
    t.is((await api.get('/', token)).error, 'token_revoked');
    t.is((await api.refresh(other.refresh_token)).error, 'invalid_grant');
    t.deepEqual(await rows('sessions'), []);
  },
);

test.serial(
  'an outage of loadUser costs an unexpired token nothing, and does not hide a theft',
  async (t) => {
    let isDown = false;
    const loadUser = () => (isDown ? Promise.reject(new Error('down')) : {});
    const { api, clock, pair, rows } = await loggedIn(t, { loadUser });
    const next = (await api.refresh(pair.refresh_token)).body;
    isDown = true;
    t.is((await api.refresh(pair.refresh_token)).status, 503);
    t.is((await api.refresh(next.refresh_token)).status, 503);
    clock.advance('15m');
    t.like(await api.get('/', next.access_token), { status: 200, renewal: null });
    clock.advance('15m');
    t.is((await api.get('/', next.access_token)).status, 503);

    for (let round = 0; round < 2; round++)
      t.is((await api.refresh(pair.refresh_token)).error, 'invalid_grant');
    t.deepEqual(await rows('sessions'), []);
  },
);

test.serial('a process that is cut off does not wait for the database again at each step', async (t) => {
  const { api, clock, parts, token, pair } = await loggedIn(t);
  // Only the follower's reads fail, so any other call would succeed if it were tried.
  const { read } = parts.store;
  parts.store.read = (work, lane) => (lane === 'log' ? Promise.reject(new Error('away')) : read(work, lane));
  t.is((await api.get('/', token)).status, 200);
  await t.throwsAsync(parts.follower.sync(), { code: 'unavailable' });
  t.is((await api.refresh(pair.refresh_token)).status, 503);
  clock.advance('15m');
  t.like(await api.get('/', token), { status: 200, renewal: null });
  clock.advance('15m');
  t.is((await api.get('/', token)).status, 503);
});

test.serial(
  'a process without its lease catches up before it answers, even for a cached token',
  async (t) => {
    const { auth, api, parts, token } = await loggedIn(t);
    await api.get('/', token);
    parts.follower.hasLease = () => false;
    t.is((await api.get('/', token)).status, 200);
    parts.follower.catchUp = () => Promise.reject(new RetokenError('unavailable', 'Too stale.'));
    t.is((await api.get('/', token)).status, 503);
    await t.throwsAsync(auth.verify(token), { code: 'unavailable' });
  },
);

test.serial('invalidating a token that is due to retire revokes it now', async (t) => {
  const { auth, api, clock, token } = await loggedIn(t, { retireAfter: '5m' });
  clock.advance('11m');
  await api.get('/', token);
  await t.notThrowsAsync(auth.verify(token));
  await api.invalidate(token, 'token');
  await t.throwsAsync(auth.verify(token), { code: 'token_revoked' });
});

test.serial(
  'a lease does not last through a suspend, which the monotonic clock does not count',
  async (t) => {
    const { parts } = await startApp(t);
    await eventually('the lease is held', () => parts.follower.hasLease());
    const { now } = Date;
    Date.now = () => now() + 60_000;
    const isHeld = parts.follower.hasLease();
    Date.now = now;
    t.false(isHeld);
  },
);

test.serial('a sweep by a machine whose clock is ahead does not bring a revoked token back', async (t) => {
  const { auth, api, clock, options, token, sweep } = await loggedIn(t, { slideLimit: '1h' });
  const ahead = await startApp(t, options, { clock: () => clock() + 3000 });
  await api.invalidate(token, 'token');
  await auth.revoke({ session: (await auth.issue({ subject: 'user-2' })).session_id });
  clock.advance('3598s');
  await sweep();
  await ahead.sweep();
  t.is((await api.get('/', token)).error, 'token_revoked');
});

test.serial('the clock skew does not let verify take a token whose session has run out', async (t) => {
  const { auth, clock, token } = await loggedIn(t, { sessionTtl: '20m' });
  clock.advance('20m');
  await t.throwsAsync(auth.verify(token), { code: 'token_expired' });
});

test.serial('an account that was locked behind our back gets no grace and no refresh', async (t) => {
  const { api, clock, parts } = await startApp(t);
  const pair = await api.register();
  await parts.store.write((db) => db('retoken_accounts').update({ locked: true }));
  clock.advance('30m');
  t.is((await api.me(pair.access_token)).error, 'token_revoked');
  t.is((await api.refresh(pair.refresh_token)).error, 'invalid_grant');
});

test.serial('a token slides through many renewals, and refreshes leave no history behind', async (t) => {
  const { auth, api, clock, pair, rows } = await loggedIn(t);
  let current = pair;
  for (let step = 0; step < 12; step++) {
    clock.advance('15m');
    t.truthy((await api.get('/', current.access_token)).renewal);
    current = await auth.refresh(current.refresh_token);
  }
  t.is(JSON.parse((await rows('sessions'))[0].recent_uses).length, 1);
});

test.serial('a second refresh soon after the first does not extend the window of the first', async (t) => {
  const { auth, clock, rows } = await startApp(t, {}, { clock: createClock(1_800_000_000_000) });
  const first = (await auth.issue({ subject: 'user-1' })).refresh_token;
  const second = (await auth.refresh(first)).refresh_token;
  clock.advance('1s');
  await auth.refresh(second);
  clock.advance('29001ms');
  await t.throwsAsync(auth.refresh(first), { code: 'invalid_grant' });
  t.deepEqual(await rows('sessions'), []);
});
