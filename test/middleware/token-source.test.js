import test from 'ava';
import { startApp } from '../support/app.js';
import { getRaw, startChain, whoAmI } from '../support/guarded.js';
import { PASSWORD } from '../support/http.js';

const usual = (auth) => [auth.routes(), auth.protect(), whoAmI];
const withHeaders = (api, headers) => api.get('/', undefined, { headers });

test("the scheme's letter case, extra spaces and quotes make no difference", async (t) => {
  const { api, token } = await startChain(t, usual);
  for (const spelling of ['bearer x', 'BEARER x', 'Bearer   x', 'Bearer\tx', 'Bearer "x"']) {
    const answer = await withHeaders(api, { Authorization: spelling.replace('x', token) });
    t.deepEqual(answer.body, { sub: 'user-1' }, spelling);
  }
});

test('an empty token, null, undefined and another scheme count as missing', async (t) => {
  const { api, token } = await startChain(t, usual);
  const values = ['Bearer null', 'Bearer undefined', 'Bearer ', 'Bearer ""', `Basic ${token}`, token];
  for (const Authorization of values) {
    const answer = await withHeaders(api, { Authorization });
    t.like(answer, { status: 401, error: 'token_missing' }, Authorization);
    t.is(answer.headers.get('WWW-Authenticate'), 'Bearer realm="retoken"');
  }
});

test('what is not a JWT is malformed', async (t) => {
  const { api, token } = await startChain(t, usual);
  for (const sent of ['rubbish', 'a.b.c', `${token} ${token}`, token + 'A'.repeat(8192)])
    t.like(await api.get('/', sent), { status: 401, error: 'token_malformed' });
});

test('the token can come in a header of its own, with no scheme', async (t) => {
  const { api, token } = await startChain(t, usual, { header: 'token', scheme: '' });
  t.is((await withHeaders(api, { token })).status, 200);
  t.is((await api.get('/auth/me', undefined, { headers: { token } })).status, 200);
  const { error, body } = await api.get('/', token);
  t.is(error, 'token_missing');
  t.regex(body.error_description, /"token: <token>"/);
});

test('the scheme can be Token', async (t) => {
  const { api, token } = await startChain(t, usual, { scheme: 'Token' });
  t.is((await withHeaders(api, { Authorization: `Token ${token}` })).status, 200);
  const { error, headers } = await api.get('/', token);
  t.is(error, 'token_missing');
  t.regex(headers.get('WWW-Authenticate'), /^Token /);
});

test('null from getToken falls back to the header too', async (t) => {
  const getToken = (ctx) => new URLSearchParams(ctx.querystring).get('access_token');
  const { api, token } = await startChain(t, usual, { getToken });
  t.is((await api.get('/', token)).status, 200);
});

test('getToken finds a token elsewhere, and undefined falls back to the header', async (t) => {
  const getToken = async (ctx) => ctx.query.access_token ?? ctx.cookies.get('token');
  const { api, token } = await startChain(t, usual, { getToken });
  t.is((await api.get(`/?access_token=${token}`)).status, 200);
  t.is((await getRaw(api, '/', { Cookie: `token=${token}` })).status, 200);
  t.is((await api.get('/', token)).status, 200);
  t.is((await api.get('/?access_token=rubbish', token)).error, 'token_malformed');
  t.is((await api.get(`/?access_token=${token}&access_token=${token}`)).error, 'token_malformed');
});

test('a stale token sent to login or refresh is ignored', async (t) => {
  const { api, clock } = await startApp(t);
  const pair = await api.register();
  clock.advance('2h');
  const stale = { token: pair.access_token };
  t.is((await api.get('/', stale.token)).error, 'token_expired');
  t.is((await api.post('/auth/login', { username: 'demo', password: PASSWORD }, stale)).status, 200);
  t.is((await api.post('/auth/refresh', { refresh_token: pair.refresh_token }, stale)).status, 200);
});
