// `npm run test:crash` passes the number of rounds.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { deployment } from '../support/command.js';
import { PASSWORD, times } from '../support/http.js';
import { testEachStore } from '../support/stores.js';
import { eventually } from '../support/waiting.js';

const ROUNDS = Number(process.argv[2] ?? 4);
const CLIENTS = 6;

/** A client that keeps one session going, and in between registers, logs in and logs out. */
function createClient(t, username, acknowledged) {
  let pair;
  let key = randomUUID();

  async function refresh(api) {
    const answer = await api.refresh(pair.refresh_token, key);
    t.is(answer.status, 200, 'a client that retries with its key keeps its session');
    [pair, key] = [answer.body, randomUUID()];
  }

  async function visit(api) {
    const name = randomUUID();
    const registered = await api.register(name);
    acknowledged.live.push(registered);
    acknowledged.accounts.push(name);
    const second = await api.login(name);
    t.is((await api.invalidate(second.access_token)).status, 204);
    acknowledged.revoked.push(second);
  }

  return {
    start: async (api) => void (pair = await api.register(username)),
    refresh,
    async workUntilCutOff(api) {
      try {
        for (let step = 1; step < 100_000; step++) await (step % 10 === 0 ? visit(api) : refresh(api));
      } catch (error) {
        // What fetch throws when the connection goes.
        if (!(error instanceof TypeError)) throw error;
      }
    },
  };
}

async function checkSurvived(t, api, { live, revoked, accounts }) {
  for (const pair of live) t.is((await api.refresh(pair.refresh_token)).status, 200);
  for (const pair of revoked) {
    t.is((await api.me(pair.access_token)).error, 'token_revoked');
    t.is((await api.refresh(pair.refresh_token)).error, 'invalid_grant');
  }
  for (const username of accounts)
    t.is((await api.post('/auth/login', { username, password: PASSWORD })).status, 200);
}

testEachStore(
  `nothing that was acknowledged is lost in ${ROUNDS} rounds of kill -9 under load`,
  async (t, store) => {
    t.timeout(ROUNDS * 60_000);
    // With no reuse window, only the Idempotency-Key can save a retry.
    const { serve } = deployment(t, { ...store, reuseWindow: 0, loginLimit: 'off', logLevel: 'warn' });
    const acknowledged = { live: [], revoked: [], accounts: [] };
    const clients = await times(CLIENTS, (n) => createClient(t, `client-${n}`, acknowledged));
    let service = await serve();
    await Promise.all(clients.map((client) => client.start(service.api)));

    for (const delay of fc.sample(fc.noBias(fc.integer({ min: 0, max: 400 })), {
      seed: 1,
      numRuns: ROUNDS,
    })) {
      const load = Promise.all(clients.map((client) => client.workUntilCutOff(service.api)));
      await Promise.race([
        load,
        eventually('a revocation is acknowledged', () => acknowledged.revoked.length > 0),
      ]);
      await sleep(delay);
      await Promise.all([service.kill('SIGKILL'), load]);

      service = await serve();
      await Promise.all(clients.map((client) => client.refresh(service.api)));
      await checkSurvived(t, service.api, acknowledged);
      for (const list of Object.values(acknowledged)) list.length = 0;
    }
  },
);
