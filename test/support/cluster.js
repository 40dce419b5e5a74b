import { SERVICE_KEY } from './app.js';
import { deployment } from './command.js';
import { times } from './http.js';

/** `fetch` does not say why it failed. */
const ask = ({ api, output, isRunning }, token) =>
  api.me(token).catch(({ cause }) => {
    throw new Error(`${cause}. The process ${isRunning() ? 'runs' : 'has ended'}. ${output.stderr}`);
  });

/**
 * Starts `count` real processes together on one store. `issue(n)` and `revoke(n, …)` go through process `n`,
 * and `errors(token)` tells what each process makes of a token.
 */
export async function startCluster(t, store, count = 3) {
  const { run, serve } = deployment(t, { ...store, serviceKey: SERVICE_KEY, logLevel: 'warn' });
  const nodes = await times(count, () => serve());
  const admin = (n, path, body) => nodes[n % count].api.post(`/admin/${path}`, body, { token: SERVICE_KEY });

  return {
    nodes,
    run,
    async issue(n = 0) {
      const { status, body } = await admin(n, 'sessions', { subject: `user-${n}` });
      t.is(status, 201, body.error_description);
      return body;
    },
    revoke: (n, pair) => admin(n, 'revoke', { session: pair.session_id }),
    errors: (token) => Promise.all(nodes.map(async (node) => (await ask(node, token)).error ?? 'ok')),
  };
}
