// The client outside a page, where no event tells it of another process's writes.
import test from 'ava';
import { createClient } from 'retoken/browser';
import { startApp } from '../support/app.js';
import { DEMO, PAST_GRACE } from '../support/browser.js';
import { eventually, gate } from '../support/waiting.js';

async function withStorage(t) {
  const started = await startApp(t);
  const map = new Map();
  const storage = {
    getItem: (key) => map.get(key),
    setItem: map.set.bind(map),
    removeItem: map.delete.bind(map),
  };
  const clientWith = (fetch) => createClient({ baseUrl: started.api.url, storage, fetch });
  await clientWith().register(DEMO);
  return { ...started, clientWith };
}

test('a refresh that another process has overtaken twice is not reported as a theft', async (t) => {
  const { clock, clientWith } = await withStorage(t);
  const proxy = gate();
  // With no signal, so that nothing cuts the request off.
  const slow = clientWith(async (request) => {
    if (request.url.endsWith('/refresh')) await proxy.wait();
    return fetch(request, { signal: null });
  });
  clock.advance(PAST_GRACE);
  const late = slow.fetch('/orders');
  await proxy.reached;

  const quick = clientWith();
  await quick.fetch('/orders');
  clock.advance(PAST_GRACE);
  await quick.fetch('/orders');
  proxy.open();
  t.is((await late).status, 200);
});

test('a process that goes on running repeats a logout that met an outage', async (t) => {
  const { rows, clientWith } = await withStorage(t);
  let attempts = 0;
  await clientWith(async (request) =>
    attempts++ ? fetch(request) : new Response('', { status: 503 }),
  ).logout();
  t.is((await rows('sessions')).length, 1);
  await eventually('the session has ended', async () => (await rows('sessions')).length === 0);
});
