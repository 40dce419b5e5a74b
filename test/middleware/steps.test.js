// What passes between a host, the guard and a checker.
import { once } from 'node:events';
import { createServer } from 'node:http';
import test from 'ava';
import { keepHeaders } from '../../dist/adapters/node-response.js';
import { parseSettings } from '../../dist/config/settings.js';
import { requestChecker } from '../../dist/guard/check.js';
import { createGuard } from '../../dist/guard/guard.js';
import { NO_STORE } from '../../dist/guard/headers.js';

test('a checker gets the credential, the audiences, and a proof with its request', async (t) => {
  const check = (presented) => ({ text: presented.credential, claims: presented });
  const checkRequest = requestChecker(createGuard({ settings: parseSettings({}), options: {}, check }));
  const url = 'https://api.example.com/orders';
  const request = new Request(url, { method: 'PUT', headers: { Authorization: 'DPoP abc', DPoP: 'xyz' } });
  t.like((await checkRequest(request, { audience: 'shop' })).user, {
    credential: 'abc',
    place: undefined,
    audiences: ['shop'],
    proof: { text: 'xyz', method: 'PUT', origins: ['https://api.example.com'], path: '/orders' },
    renew: true,
  });
});

for (const [how, answer] of Object.entries({
  setHeader: (res) => res.setHeader('set-cookie', 'own=1').end(),
  appendHeader: (res) => res.appendHeader('Set-Cookie', 'own=1').end(),
  writeHead: (res) => res.writeHead(200, { 'set-cookie': 'own=1' }).end(),
})) {
  test(`kept cookies come once, beside one that the app sets with ${how}`, async (t) => {
    const server = createServer((req, res) => {
      keepHeaders(res, [['Set-Cookie', 'a=1'], ['Set-Cookie', 'b=2'], NO_STORE]);
      answer(res);
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    t.teardown(() => server.close().closeAllConnections());
    const { headers } = await fetch(`http://127.0.0.1:${server.address().port}`);
    t.deepEqual(headers.getSetCookie().sort(), ['a=1', 'b=2', 'own=1']);
  });
}
