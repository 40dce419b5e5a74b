import test from 'ava';
import { startChain, whoAmI } from '../support/guarded.js';

const varyOf = ({ headers }) => headers.get('Vary');

test('an answer varies with the token, whatever the handler does to the header', async (t) => {
  for (const [handler, expected] of [
    [whoAmI, 'Authorization'],
    [(ctx) => ctx.set('Vary', 'Accept-Language'), 'Accept-Language, Authorization'],
    [(ctx) => ctx.vary('authorization'), 'authorization'],
    [(ctx) => ctx.throw(404), 'Authorization'],
    [(ctx) => void ctx.res.writeHead(200, { Vary: 'Origin' }).end(), 'Origin, Authorization'],
  ]) {
    const { api, token } = await startChain(t, (auth) => [auth.protect(), handler]);
    t.is(varyOf(await api.get('/', token)), expected);
  }
});

test("a guest's answer varies too, so that it is not given to a user", async (t) => {
  const { api } = await startChain(t, (auth) => [auth.protect({ optional: true }), whoAmI]);
  for (const token of [undefined, 'rubbish']) t.is(varyOf(await api.get('/', token)), 'Authorization');
});

test('it names the header that the settings name', async (t) => {
  const { api, token } = await startChain(t, (auth) => [auth.protect(), whoAmI], { header: 'X-Token' });
  t.is(varyOf(await api.get('/', undefined, { headers: { 'X-Token': `Bearer ${token}` } })), 'X-Token');
});

test('with getToken it names the header that held the token, or * if none did', async (t) => {
  const getToken = (ctx) =>
    ctx.cookies.get('token') ??
    ctx.headers['x-key'] ??
    ctx.query.token ??
    (ctx.headers['x-sealed'] && atob(ctx.headers['x-sealed']));
  const chain = (auth) => [auth.protect({ optional: true }), whoAmI];
  const { api, token } = await startChain(t, chain, { getToken });
  for (const [path, headers, expected] of [
    ['/', {}, 'Authorization, Cookie'],
    ['/', { Authorization: `Bearer ${token}` }, 'Authorization, Cookie'],
    ['/', { Cookie: `a=b; token=${token}` }, 'cookie, Authorization'],
    ['/', { 'X-Key': token }, 'x-key, Authorization, Cookie'],
    [`/?token=${token}`, {}, 'Authorization, Cookie'],
    ['/', { 'X-Sealed': btoa(token) }, '*'],
  ])
    t.is(varyOf(await api.get(path, undefined, { headers })), expected, Object.keys(headers).join());
});

test('the headers that a handler gives to writeHead all leave, in each of its forms', async (t) => {
  for (const args of [[undefined, { 'X-Own': 'a' }], ['Fine', { 'X-Own': 'a' }], [['X-Own', 'a']]]) {
    const handler = (ctx) => void ctx.res.writeHead(201, ...args).end();
    const { api, token } = await startChain(t, (auth) => [auth.protect(), handler]);
    const answer = await api.get('/', token);
    t.deepEqual([answer.status, answer.headers.get('X-Own'), varyOf(answer)], [201, 'a', 'Authorization']);
  }
});

test("writeHead's lists and spellings keep their meaning, and its argument is not changed", async (t) => {
  for (const given of [
    ['Set-Cookie', 'a=1', 'vary', 'Origin', 'set-cookie', 'b=2'],
    [
      ['Set-Cookie', 'a=1'],
      ['VARY', 'Origin'],
      ['Set-Cookie', 'b=2'],
    ],
    { 'Set-Cookie': ['a=1', 'b=2'], vary: ['Origin'] },
  ]) {
    const handler = (ctx) => void ctx.res.writeHead(200, Object.freeze(given)).end();
    const { api, token } = await startChain(t, (auth) => [auth.protect(), handler]);
    const answer = await api.get('/', token);
    t.deepEqual([answer.headers.getSetCookie(), varyOf(answer)], [['a=1', 'b=2'], 'Origin, Authorization']);
  }
});

test("protect() works on a WebSocket's context, which has no response", async (t) => {
  const { auth, app, token } = await startChain(t, () => []);
  const ctx = app.createContext({ url: '/', headers: { authorization: `Bearer ${token}` } });
  await auth.protect()(ctx, async () => t.is(ctx.state.user.sub, 'user-1'));
});
