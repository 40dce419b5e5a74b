// Each of these ways to write `fetch` gets `init`.
import assert from 'node:assert/strict';
import { createClient } from 'retoken/browser';

const { signal } = new AbortController();
const answer = async (_request, init) => Response.json(init?.signal === signal);

for (const fetch of [answer, (request, init = {}) => answer(request, init), (...args) => answer(...args)]) {
  const client = createClient({ baseUrl: 'https://example.com', fetch });
  assert.equal(await (await client.fetch('/orders', { signal })).json(), true, String(fetch));
}
