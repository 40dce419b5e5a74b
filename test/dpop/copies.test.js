// Old refresh tokens of a bound session: a browser that was killed, a late request, and a thief.
import test from 'ava';
import { startApp } from '../support/app.js';
import { times, timesInTurn } from '../support/http.js';
import { holderAt } from '../support/proofs.js';
import { testEachStore } from '../support/stores.js';

async function start(t, options, { isBound = true } = {}) {
  const started = await startApp(t, { dpop: 'on', ...options });
  const { auth, clock } = started;
  const [holder, thief] = [holderAt(started), holderAt(started)];
  const events = [];
  auth.on('*', ({ type }) => type !== 'login' && events.push(type));
  const pair = await auth.issue({ subject: 'user-1', jkt: isBound ? holder.jkt : undefined });

  /** The next token, or the code of the refusal. Each is out of the reuse window of the one before. */
  async function next(token, by = holder, more) {
    clock.advance('1m');
    const { body, error } = await by.refresh(token, more);
    return error ?? body.refresh_token;
  }
  const chain = async (length, token = pair.refresh_token) => [
    token,
    ...(await timesInTurn(length, async () => (token = await next(token)))),
  ];
  return { ...started, holder, thief, events, pair, next, chain };
}

const ENDED = ['theft_detected', 'session_ended'];

testEachStore('a browser that has lost its newest tokens is forgiven, again and again', async (t, store) => {
  const { next, chain, events } = await start(t, store);
  const [first] = await chain(2);
  const [second] = await chain(2, await next(first));
  t.regex(await next(second), /^rt1\./);
  t.regex(await next(await next(first)), /^rt1\./);
  t.deepEqual(events, Array(3).fill('refresh_forgiven'));
});

testEachStore(
  'if an abandoned token answers, two copies are alive, and the session ends',
  async (t, store) => {
    for (const passedOver of [1, 2, 3]) {
      const { next, chain, events } = await start(t, store);
      const tokens = await chain(3);
      const forgiven = await next(tokens[0]);
      t.is(await next(tokens[passedOver]), 'invalid_grant');
      t.is(await next(forgiven), 'invalid_grant');
      t.deepEqual(events, ['refresh_forgiven', ...ENDED]);
    }
  },
);

test('a late copy of a request changes nothing, whichever nonce it has', async (t) => {
  const { holder, next, chain, events } = await start(t, { reuseWindow: 0 });
  const [first, second, third] = await chain(2);
  const ask = (refresh_token, nonce) => holder.ask('/auth/refresh', { refresh_token }, { nonce });
  const nonceFor = async (token) => (await ask(token)).headers.get('DPoP-Nonce');
  const [usual, ofFirst, ofSecond] = [await nonceFor(third), await nonceFor(first), await nonceFor(second)];
  for (const nonce of [usual, ofSecond])
    t.like((await ask(first, nonce)).body, { error: 'use_dpop_nonce', superseded: 1 });

  const { refresh_token: forgiven } = (await ask(first, ofFirst)).body;
  // Each was given before the session moved on.
  for (const [token, nonce] of [
    [first, ofFirst],
    [second, ofSecond],
    [third, usual],
    [third, ofFirst],
  ])
    t.is((await ask(token, nonce)).error, 'use_dpop_nonce');
  t.regex(await next(forgiven), /^rt1\./);
  t.deepEqual(events, ['refresh_forgiven']);
});

testEachStore(
  'tabs that are forgiven at once, and a retry much later, all get one token',
  async (t, store) => {
    const { holder, next, chain, clock } = await start(t, { ...store, reuseWindow: 0 });
    const [first] = await chain(2);
    const answers = await times(4, () => holder.refresh(first, { retryKey: 'stored-one' }));
    const tokens = new Set(answers.map(({ body }) => body.refresh_token));
    clock.advance('1d');
    tokens.add(await next(first, holder, { retryKey: 'stored-one' }));
    t.is(tokens.size, 1);
    t.regex(await next([...tokens][0]), /^rt1\./);
  },
);

test('a thief cannot wear away the record of what is abandoned, and it stays small', async (t) => {
  const { next, chain, rows } = await start(t);
  const [stolen, owners] = await chain(1);
  let token = await next(stolen);
  for (let round = 0; round < 20; round++) token = await next((await chain(1, token))[0]);
  t.is(JSON.parse((await rows('sessions'))[0].abandoned).length, 8);
  t.is(await next(owners), 'invalid_grant');
});

test('without the key, no token of a bound session gains or ends anything', async (t) => {
  const { api, thief, next, chain, events } = await start(t);
  const tokens = await chain(2);
  const forgiven = await next(tokens[0]);
  for (const token of [...tokens, forgiven]) {
    t.like(await thief.refresh(token), {
      status: 400,
      body: { error: 'invalid_dpop_proof', proof_fault: 'key' },
    });
    t.is((await api.refresh(token)).error, 'invalid_dpop_proof');
  }
  t.regex(await next(forgiven), /^rt1\./);
  t.deepEqual(events, ['refresh_forgiven']);
});

const OWNERS = {
  'another key': ({ holder }, token, more) => holder.refresh(token, more),
  'no key': ({ api }, refresh_token, { retryKey, json }) =>
    api.post('/auth/refresh', { refresh_token, ...json }, { headers: { 'Idempotency-Key': retryKey } }),
};

for (const [owner, refresh] of Object.entries(OWNERS)) {
  test(`a thief who binds a stolen session is caught by an owner with ${owner}`, async (t) => {
    for (const willReport of [false, true]) {
      const started = await start(t, {}, { isBound: false });
      const { pair, thief, events } = started;
      const retryKey = 'stored-and-stolen';
      const loot = (await thief.refresh(pair.refresh_token, { retryKey })).body;
      const ask = (json) => refresh(started, pair.refresh_token, { retryKey, json });
      const { body } = await ask({ will_report: willReport });
      t.is(body.error, 'invalid_grant');
      if (willReport) {
        t.deepEqual(events, [], 'it may be a late copy');
        await ask({ will_report: true, superseded: body.superseded });
      }
      t.deepEqual(events, ENDED);
      t.is((await thief.get('/', loot.access_token)).error, 'token_revoked');
    }
  });

  test(`so is one who binds it by repeating the refresh of an owner with ${owner}`, async (t) => {
    const started = await start(t, {}, { isBound: false });
    const { api, pair, thief, events } = started;
    const own = (await api.refresh(pair.refresh_token, 'stolen')).body;
    t.is((await thief.refresh(pair.refresh_token, { retryKey: 'stolen' })).body.token_type, 'DPoP');
    t.is((await refresh(started, own.refresh_token, { retryKey: 'new' })).error, 'invalid_grant');
    t.deepEqual(events, ENDED);
  });
}

test('the refresh that binds can be repeated, and the bearer token before it stops sliding', async (t) => {
  const { api, holder, pair, next, clock } = await start(t, {}, { isBound: false });
  const lost = await next(pair.refresh_token, holder, { retryKey: 'one' });
  t.is(await next(pair.refresh_token, holder, { retryKey: 'one' }), lost);
  clock.advance('15m');
  t.like(await api.me(pair.access_token), { status: 200, renewal: null });
  await next(lost);
  t.is(await next(pair.refresh_token), 'invalid_grant', 'a token from before the binding is not forgiven');
});
