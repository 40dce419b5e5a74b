// Someone who has copied what the browser stores, knows the protocol, and never reports a refusal.
import { newProofKey, proofBy } from '../../support/proofs.js';
import { ORIGIN } from './service.js';

/** With `takesKey` it has the browser's whole profile. Otherwise it makes a key of its own, if the browser has one. */
export function createThief(world, { localStorage, jar, keyStore }, { binding, takesKey }) {
  const entry = JSON.parse(localStorage.entries.get('retoken') ?? '{}');
  const usesCookie = jar.entries.size > 0;
  const stolenKey = takesKey && keyStore.pair?.publicKey.key;
  const key = stolenKey || (binding && newProofKey());
  const loot = { cookies: new Map(jar.entries), token: entry.refresh_token, retryKey: entry.retry_key };
  let latest = loot;

  function send({ cookies, token, retryKey }, isSly, nonce) {
    const path = '/auth/refresh';
    const extras = {
      will_report: true,
      keep_cookie: true,
      storage_key: 'retoken',
      session_id: entry.session_id,
    };
    return world.serve({
      sender: 'the thief',
      method: 'POST',
      path,
      headers: {
        'content-type': 'application/json',
        ...(retryKey && { 'idempotency-key': retryKey }),
        ...(key && { dpop: proofBy(key, { method: 'POST', url: ORIGIN + path, nonce }) }),
        ...(usesCookie && {
          'retoken-storage': 'cookie',
          cookie: [...cookies].map((cookie) => cookie.join('=')).join('; '),
        }),
      },
      body: JSON.stringify({ refresh_token: token, ...(isSly && extras) }),
    });
  }

  const thief = {
    hasKey: !!stolenKey,
    hasGained: false,
    /** Resolves to whether that gave a pair. A sly thief asks as the current client does, another as 1.0. */
    async refresh(isSly) {
      let held = latest;
      let reply = await send(held, isSly);
      // Its newest token may have been abandoned, and the one that it stole never is.
      if (isSly && stolenKey && reply.body.includes('"superseded"')) reply = await send((held = loot), isSly);
      if (reply.headers['dpop-nonce']) reply = await send(held, isSly, reply.headers['dpop-nonce']);
      if (reply.status !== 200) return false;

      const cookies = new Map(held.cookies);
      for (const [name, value] of (reply.headers['set-cookie'] ?? []).map((line) => line.split(/[=;]/)))
        if (value) cookies.set(name, value);
        else cookies.delete(name);
      // The stolen key stays its best guess at the owner's next one.
      const retryKey = held.retryKey ?? 'a-key-of-its-own';
      latest = { cookies, token: JSON.parse(reply.body).refresh_token, retryKey };
      return (thief.hasGained = true);
    },
  };
  return thief;
}
