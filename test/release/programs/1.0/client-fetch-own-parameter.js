// The app's own sender serves as `fetch`. Its second parameter is for itself, and must keep its default.
import assert from 'node:assert/strict';
import { createClient } from 'retoken/browser';
import { serve } from '../serve.js';

const statuses = [503, 204];
const { url } = await serve((_req, res) => res.writeHead(statuses.shift()).end());

async function fetchWithRetries(request, retries = 2) {
  const response = await fetch(request.clone());
  return response.status === 503 && retries > 0 ? fetchWithRetries(request, retries - 1) : response;
}

const client = createClient({ baseUrl: url, fetch: fetchWithRetries });
assert.equal((await client.fetch('/orders')).status, 204);
