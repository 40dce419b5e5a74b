// Someone who has copied all that the browser stores, knows the protocol, and never reports a refusal.

export function createThief(world, { localStorage, jar }) {
  const entry = JSON.parse(localStorage.entries.get('retoken') ?? '{}');
  const cookies = new Map(jar.entries);
  const usesCookie = cookies.size > 0;
  let { refresh_token, retry_key: key } = entry;

  return {
    /** Resolves to whether that gave a pair. A sly thief asks as the current client does, another as 1.0. */
    async refresh(isSly) {
      const extras = isSly && { will_report: true, storage_key: 'retoken', session_id: entry.session_id };
      const reply = await world.serve({
        sender: 'the thief',
        method: 'POST',
        path: '/auth/refresh',
        headers: {
          'content-type': 'application/json',
          ...(key && { 'idempotency-key': key }),
          ...(usesCookie && {
            'retoken-storage': 'cookie',
            cookie: [...cookies].map((cookie) => cookie.join('=')).join('; '),
          }),
        },
        body: JSON.stringify({ refresh_token, ...extras }),
      });
      if (reply.status !== 200) return false;

      ({ refresh_token } = JSON.parse(reply.body));
      for (const [name, value] of (reply.headers['set-cookie'] ?? []).map((line) => line.split(/[=;]/)))
        if (value) cookies.set(name, value);
        else cookies.delete(name);
      // The stolen key stays its best guess at the owner's next one.
      key ??= 'a-key-of-its-own';
      return true;
    },
  };
}
