// Real WebSockets on three processes.
import { join } from 'node:path';
import { SERVICE_KEY } from '../support/app.js';
import { deployment } from '../support/command.js';
import { ROOT } from '../support/folders.js';
import { claimsOf, times } from '../support/http.js';
import { connect } from '../support/sockets.js';
import { testEachStore } from '../support/stores.js';

const command = join(ROOT, 'test/support/socket-app.js');

for (const age of ['0s', '5h']) {
  testEachStore(
    `each way of ending a session closes its sockets and no others, ${age} after they opened`,
    async (t, store) => {
      const { run, serve } = deployment(t, {
        ...store,
        serviceKey: SERVICE_KEY,
        maxSessions: 2,
        reuseWindow: 0,
      });
      const nodes = await times(3, () => serve({ command }));
      const [{ api }] = nodes;
      const admin = (method, path, json) => api.send(method, `/admin/${path}`, { json, token: SERVICE_KEY });
      const issue = async (subject, more) => (await admin('POST', 'sessions', { subject, ...more })).body;
      const advance = (by) => Promise.all(nodes.map((node) => node.api.post(`/advance?by=${by}`)));

      // They start in the past, so that their clocks and the command's agree from then on.
      await advance(`-${age}`);
      const pairs = {
        logout: await issue('user-1'),
        command: await issue('user-1'),
        lock: await api.register(),
        theft: await issue('user-2'),
        limit: await issue('user-3'),
        change: await issue('user-4'),
        timeOut: await issue('user-5', { idle_ttl: '6h' }),
        everyone: await issue('user-3'),
      };
      const open = new Map();
      for (const [way, { access_token }] of Object.entries(pairs))
        open.set(way, await Promise.all(nodes.map(({ url }) => connect(t, url, access_token))));
      await advance(age);

      const areOpen = (sockets) => Promise.all(sockets.map((socket) => socket.isOpen()));
      async function end(way, reason, act) {
        await act();
        const sockets = open.get(way);
        open.delete(way);
        // The call has returned, so no message gets through any more. A time-out is nobody's call.
        if (reason !== 'expired') t.deepEqual(await areOpen(sockets), [false, false, false], way);
        t.deepEqual(await Promise.all(sockets.map(({ closed }) => closed)), [reason, reason, reason], way);
        t.false((await areOpen([...open.values()].flat())).includes(false), `others after ${way}`);
      }

      await end('logout', 'revoked', () => api.invalidate(pairs.logout.access_token));
      await end('command', 'revoked', () => run(['revoke', '--session', pairs.command.session_id]));
      await end('lock', 'revoked', () =>
        admin('PATCH', `users/${claimsOf(pairs.lock.access_token).sub}`, { locked: true }),
      );
      await end('theft', 'revoked', async () => {
        await api.refresh(pairs.theft.refresh_token);
        await api.refresh(pairs.theft.refresh_token);
      });
      await end('limit', 'revoked', () => issue('user-3'));
      await end('change', 'changed', () => admin('POST', 'user-changed', { subject: 'user-4', roles: [] }));
      await end('timeOut', 'expired', () => advance('6h'));
      await end('everyone', 'revoked', () => run(['revoke', '--all', '--yes']));
    },
  );
}
