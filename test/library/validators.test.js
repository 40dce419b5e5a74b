import test from 'ava';
import { RetokenError } from 'retoken';
import { startApp } from '../support/app.js';
import { logOf } from '../support/guarded.js';
import { encode, PARTNER, partnerToken, SHARED_SECRET } from '../support/issuers.js';

test('validators are asked in turn, each time, about a token that is not a JWT', async (t) => {
  const row = { nameid: 7, role: 'admin', plan: { tier: 1 } };
  const signedCookie = `${encode({ id: 7 })}.ZxY1.c2ln`;
  const table = new Map(['opaque', 'a.b.c', signedCookie].map((token) => [token, row]));
  const { api, auth } = await startApp(t, { validators: [() => null, async (token) => table.get(token)] });

  for (const token of table.keys())
    t.like(await api.get('/', token), { renewal: null, body: { sub: '7', name: '7', roles: ['admin'] } });
  t.is((await auth.verify('opaque')).sub, '7');
  t.false(Object.isFrozen(row.plan), "the app's object stays its own");

  table.delete('opaque');
  t.like(await api.get('/', 'opaque'), { status: 401, error: 'token_invalid' });
});

test('a JWT that fails, and a refresh token, never reach a validator', async (t) => {
  const { api, auth } = await startApp(t, {
    trust: { ...PARTNER, secret: SHARED_SECRET },
    validators: () => ({ sub: 'anyone' }),
  });
  const pair = await auth.issue({ subject: 'user-1' });
  await auth.revoke({ user: 'user-1' });
  t.is((await api.get('/', 'opaque')).status, 200);

  for (const token of [
    pair.access_token,
    `${pair.access_token}=`,
    `${pair.access_token}.extra`,
    pair.access_token.replace('.', '.!'),
    pair.access_token.slice(0, pair.access_token.lastIndexOf('.')),
    `${encode({})}.${encode({ sub: 'x' })}.`,
    await partnerToken({ exp: 1 }),
    await partnerToken({ iss: 'other' }),
    await partnerToken({}, { key: 'another key' }),
    pair.refresh_token,
    `${pair.refresh_token}x`,
    'x'.repeat(8193),
  ])
    t.is((await api.get('/', token)).status, 401, token.slice(0, 80));
});

test("a validator's claims need a subject, and their exp and aud count", async (t) => {
  const answers = {
    nameless: { name: 'demo' },
    expired: { sub: 'old-1', exp: 1 },
    plain: { sub: 'old-1' },
    billing: { sub: 'old-1', aud: 'billing' },
  };
  const { api, auth } = await startApp(t, { validators: (token) => answers[token] });
  t.is((await api.get('/', 'nameless')).error, 'token_invalid');
  t.is((await api.get('/', 'expired')).error, 'token_expired');
  t.truthy(await auth.verify('billing', { audience: 'billing' }));
  await t.throwsAsync(auth.verify('plain', { audience: 'billing' }), { code: 'token_invalid' });
});

test.serial(
  'a validator that throws or gives no object is an outage, logged without the token',
  async (t) => {
    for (const broken of [(token) => Promise.reject(new Error(`No table for '${token}'`)), () => true]) {
      const { api } = await startApp(t, {
        validators: [broken, () => ({ sub: 'anyone' })],
        logLevel: 'error',
      });
      const lines = await logOf(async () => t.is((await api.get('/', 'old-token')).status, 503));
      t.regex(lines.join(), /A validator failed/);
      t.notRegex(lines.join(), /old-token/);
    }
  },
);

test('a validator that never answers is an outage', async (t) => {
  const { api } = await startApp(t, { validators: () => new Promise(() => {}) });
  t.is((await api.get('/', 'opaque')).status, 503);
});

test('a validator can refuse with a RetokenError', async (t) => {
  const validators = () => Promise.reject(new RetokenError('token_revoked', 'Signed out in the old system.'));
  const { api } = await startApp(t, { validators });
  t.like(await api.get('/', 'opaque'), { status: 401, error: 'token_revoked' });
});

test("an iat among a validator's claims is ignored, and an nbf is not", async (t) => {
  const answers = {
    date: { iat: new Date() },
    milliseconds: { iat: Date.now() },
    empty: { iat: null },
    early: { nbf: Date.now() / 1000 + 3600 },
  };
  const { api } = await startApp(t, { validators: (token) => ({ sub: 'old-1', ...answers[token] }) });
  for (const token of ['date', 'milliseconds', 'empty']) t.is((await api.get('/', token)).status, 200, token);
  t.is((await api.get('/', 'early')).error, 'token_invalid');
});
