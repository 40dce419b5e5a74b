// The real service, in memory and on a clock that the simulation moves.
import { once } from 'node:events';
import { Agent, createServer, request } from 'node:http';
import { text } from 'node:stream/consumers';
import Koa from 'koa';
import { createTestAuth } from '../../../dist/testing.js';

export const GUEST = 'a guest';
export const ORIGIN = 'https://app.test';

export async function startService(t) {
  const auth = await createTestAuth({
    logLevel: 'silent',
    dpop: 'on',
    publicOrigins: [ORIGIN],
    authenticate: ({ username }) => ({ subject: username }),
  });
  const guards = { protected: auth.protect(), optional: auth.protect({ optional: true }) };
  const app = new Koa()
    .use(auth.routes())
    .use((ctx, next) => guards[service.routes](ctx, next))
    .use((ctx) => void (ctx.body = ctx.state.user?.sub ?? GUEST));

  const server = createServer({ keepAliveTimeout: 0 }, app.callback());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const agent = new Agent({ keepAlive: true });
  t.teardown(() => (agent.destroy(), server.close(), auth.close()));

  const service = {
    auth,
    routes: 'protected',
    async call({ body, ...options }) {
      const sent = request({ host: '127.0.0.1', port: server.address().port, agent, ...options });
      const [reply] = await once(sent.end(body), 'response');
      return { status: reply.statusCode, headers: reply.headers, body: await text(reply) };
    },
  };
  return service;
}
