// The way from a tab to the service and back, with its traps.

const PROXY_PAGE = { headers: { 'content-type': 'text/html' }, body: '<h1>Something went wrong</h1>' };

/** `befall(tab, trap)` carries out the fates that strike the sender while its request is under way. */
export function createNetwork(world, { oneWay }, jar, befall) {
  const traps = [];
  let offlineUntil = 0;
  const isOffline = () => world.now < offlineUntil;

  function springTrap(tab, path) {
    const index = traps.findIndex((trap) => trap.path === path);
    if (index < 0) return {};
    if (path === '/auth/refresh' && traps[index].passes-- > 0) return {};
    const [trap] = traps.splice(index, 1);
    world.tell(`  the trap catches tab ${tab.id}: ${trap.fate}, ${path}`);
    if (['close', 'freeze', 'kill'].includes(trap.fate))
      world.after(1 + (trap.length % (3 * oneWay)), () => befall(tab, trap));
    return trap;
  }

  async function fetchFrom(tab, request, init = {}) {
    // A `Request` passes on its signal weakly, and Firefox ignores its `keepalive`. Release 1.0 gives nothing else.
    const { signal, keepalive } = tab.isOld ? request : init;
    const { pathname: path } = new URL(request.url);
    const cookie = path.startsWith('/auth/') && jar.header();
    const headers = { ...Object.fromEntries(request.headers), ...(cookie && { cookie }) };
    const message = {
      sender: `tab ${tab.id}`,
      method: request.method,
      path,
      headers,
      body: await request.text(),
    };
    const { fate, length, status, variant: isNoticed } = springTrap(tab, path);
    const delayIf = (delaying) => oneWay + (fate === delaying ? length : 0);

    return new Promise((resolve, reject) => {
      const fail = () => tab.task('network', 1, () => reject(new TypeError('Failed to fetch')));
      signal?.addEventListener('abort', () => reject(signal.reason));

      function receive(reply) {
        if (isOffline() || signal?.aborted || tab.isKilled || (tab.isClosed && !keepalive)) return fail();
        // The browser stores cookies whether or not the tab is running.
        jar.take(reply.headers['set-cookie']);
        const body = fate === 'cut the reply short' ? reply.body.slice(0, 40) : reply.body;
        tab.task('network', 1, () => resolve(new Response(reply.status === 204 ? null : body, reply)));
      }

      async function arrive() {
        const page = { ...PROXY_PAGE, status };
        const serve = () => world.serve({ ...message, tab, fate, proxyStatus: status });
        // As Chromium does when a connection that it has reused is closed.
        if (fate === 'send it twice') await serve();
        const reply = fate === 'answer in its place' ? page : await serve();
        if (fate === 'lose the reply') return isNoticed && fail();
        world.after(delayIf('delay the reply'), () => receive(fate === 'replace the reply' ? page : reply));
      }

      if (isOffline() || signal?.aborted) return fail();
      if (fate === 'lose the request') return isNoticed && fail();
      // A request takes a moment to leave the browser.
      world.after(1, () => {
        if (tab.isKilled || (tab.isClosed && !keepalive)) return;
        world.after(delayIf('delay the request'), () => world.waitFor(arrive()));
      });
    });
  }

  return { traps, fetchFrom, goOffline: (length) => (offlineUntil = world.now + length) };
}
