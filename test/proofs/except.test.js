// `except` against the real routers. `npm test -- test/proofs/except.test.js -- 2000` tries more trees in each framework.
import { once } from 'node:events';
import { Agent, createServer, request } from 'node:http';
import { text } from 'node:stream/consumers';
import test from 'ava';
import { createTestAuth } from 'retoken/testing';
import { tempFolder } from '../support/folders.js';
import { randomFrom } from '../support/simulation.js';
import { APPS } from './except/apps.js';
import { entriesFrom, PLAIN, pruned, spellingFrom, treeFrom, writeFiles } from './except/cases.js';

const TREES = Number(process.argv[2] ?? 80);
const SPELLINGS = 40;

const auth = await createTestAuth();
const SIGNED_IN = { Authorization: `Bearer ${await auth.tokenFor()}` };
test.after.always(() => auth.close());

/** A server whose `listener` can be replaced. `get` sends a path just as it is written. */
async function startServer(t) {
  const [server, agent] = [createServer(), new Agent({ keepAlive: true })];
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => server.close().closeAllConnections());
  return {
    serve: (listener) => server.removeAllListeners('request').on('request', listener),
    async get(path, headers) {
      const options = { host: '127.0.0.1', port: server.address().port, path, headers, agent };
      const [response] = await once(request(options).end(), 'response');
      return { status: response.statusCode, body: await text(response) };
    },
  };
}

/** Whether one of these paths reaches the handler. A file server sends a folder's name on to its index. */
async function isReachedBy(server, paths, handler) {
  for (const path of paths) {
    for (const each of handler.endsWith('index.html') ? [path, `${path}/index.html`] : [path])
      if ((await server.get(each, SIGNED_IN)).body === handler) return true;
  }
  return false;
}

for (const [name, listenerOf] of Object.entries(APPS)) {
  test.serial(
    `${name}: a handler runs without a token only if an entry names a plain path that reaches it`,
    async (t) => {
      const [server, folder] = [await startServer(t), tempFolder(t)];
      writeFiles(folder);
      let opened = 0;
      for (let seed = 1; seed <= TREES; seed++) {
        const random = randomFrom(seed);
        const [tree, entries] = [treeFrom(random, folder), entriesFrom(random, !/Koa|check/.test(name))];
        const except = entries.map(({ entry }) => entry);
        const listener = await listenerOf(auth, tree, except);
        if (!listener) continue;
        server.serve(listener);
        t.timeout(300_000);

        const story = (path) =>
          `Seed ${seed}: GET ${path}, with except ${except.join(' ')}, in ${JSON.stringify(tree)}`;
        const isNamed = (path) => entries.some(({ names }) => names(path));
        const named = PLAIN.filter(isNamed);
        for (const path of named.slice(0, 3)) t.not((await server.get(path)).status, 401, story(path));

        const reached = new Map();
        for (let count = 0; count < SPELLINGS; count++) {
          const path = spellingFrom(random);
          const { status, body: handler } = await server.get(path);
          if (status === 200) reached.set(handler, [...(reached.get(handler) ?? []), path]);
          if (status === 200) opened++;
        }

        // Under a strict router, a path with a last slash is a plain one of its own. It is named along with its parent.
        const withSlash = named.filter((path) => isNamed(`${path}/other`)).map((path) => `${path}/`);
        for (const [handler, paths] of reached) {
          const isIt = (part) => (part.folder ? handler.startsWith('file') : part.name === handler);
          // A file server passes on what it lacks, and nothing shows what koa-mount passes on. Any other route that stands in
          // the way counts, unless an entry spells the request out.
          const blocks = (part, isMounted) =>
            !part.folder && !(isMounted && name === 'Koa') && !paths.every(isNamed);
          const keeps = (part, isMounted) => isIt(part) || blocks(part, isMounted);
          server.serve(await listenerOf(auth, pruned(tree, keeps), except));
          t.true(
            await isReachedBy(server, [...named, ...withSlash], handler),
            `${story(paths)} reaches ${handler}`,
          );
        }
      }
      t.true(opened > TREES, `only ${opened} spellings were open`);
    },
  );
}
