import cors from '@koa/cors';
import test from 'ava';
import { startChain, whoAmI } from '../support/guarded.js';
import { claimsOf } from '../support/http.js';

async function renewedRequest(t, chain, options) {
  const { api, app, clock, token } = await startChain(t, chain, options);
  const errors = [];
  app.on('error', (error) => errors.push(error));
  clock.advance('15m');
  return { ...(await api.get('/', token, { headers: { Origin: 'https://app.example.com' } })), errors };
}

const exposedIn = ({ headers }) => headers.get('Access-Control-Expose-Headers').split(/, ?/).sort();

test('a response with a renewed token is never cached, whatever the handler set', async (t) => {
  const cacheable = (ctx) => {
    ctx.set({ 'Cache-Control': 'public, max-age=600', 'CDN-Cache-Control': 'max-age=600' });
    ctx.body = 'news';
  };
  const { api, clock, token } = await startChain(t, (auth) => [auth.protect(), cacheable]);
  t.is((await api.get('/', token)).headers.get('Cache-Control'), 'public, max-age=600');

  clock.advance('15m');
  const { renewal, headers } = await api.get('/', token);
  t.truthy(renewal);
  t.is(headers.get('Cache-Control'), 'no-store');
  t.is(headers.get('CDN-Cache-Control'), null);
});

const exposeCount = cors({ exposeHeaders: ['X-Total-Count'] });
for (const [where, chain] of [
  ['before', (auth) => [exposeCount, auth.protect(), whoAmI]],
  ['after', (auth) => [auth.protect(), exposeCount, whoAmI]],
]) {
  test(`ReToken is exposed beside a header that CORS exposes ${where} protect()`, async (t) => {
    t.deepEqual(exposedIn(await renewedRequest(t, chain)), ['ReToken', 'X-Total-Count']);
  });
}

test('a handler that throws 404 still sends the renewed token', async (t) => {
  const answer = await renewedRequest(t, (auth) => [auth.protect(), (ctx) => ctx.throw(404)]);
  t.is(answer.status, 404);
  t.is(claimsOf(answer.renewal).sub, 'user-1');
  t.is(answer.headers.get('Cache-Control'), 'no-store');
  t.deepEqual(exposedIn(answer), ['ReToken']);
});

test("a handler's own error reaches the app's error handler, and never becomes 401", async (t) => {
  const failure = new Error('The handler broke.');
  let calls = 0;
  const broken = () => {
    calls++;
    throw failure;
  };
  const { api, app, clock, token } = await startChain(t, (auth) => [
    auth.protect({ optional: true }),
    broken,
  ]);
  const errors = [];
  app.on('error', (error) => errors.push(error));

  t.like(await api.get('/', token), { status: 500, renewal: null });
  clock.advance('15m');
  const renewed = await api.get('/', token);
  t.is(renewed.status, 500);
  t.truthy(renewed.renewal);
  t.deepEqual(errors, [failure, failure]);
  t.is(calls, 2);
});

test("a refusal that a handler gets from verify() is the app's to answer", async (t) => {
  const answer = await renewedRequest(t, (auth) => [auth.protect(), () => auth.verify('rubbish')]);
  t.is(answer.errors[0].code, 'token_malformed');
  t.is(answer.headers.get('WWW-Authenticate'), null);
});

test('a handler that writes the response itself still sends the renewed token', async (t) => {
  const raw = (ctx) => {
    ctx.respond = false;
    ctx.res.writeHead(200, { 'Cache-Control': 'public' }).end();
  };
  const answer = await renewedRequest(t, (auth) => [auth.protect(), raw]);
  t.truthy(answer.renewal);
  t.is(answer.headers.get('Cache-Control'), 'no-store');
});

test('renewalHeader names the header, and ctx.state.token is the new token', async (t) => {
  const echo = (ctx) => void (ctx.body = ctx.state.token);
  const answer = await renewedRequest(t, (auth) => [auth.protect(), echo], { renewalHeader: 'X-Token' });
  t.is(answer.renewal, null);
  t.is(answer.headers.get('X-Token'), answer.body);
  t.deepEqual(exposedIn(answer), ['X-Token']);
});
