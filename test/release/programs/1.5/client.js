// A script that stays signed in between runs.
import assert from 'node:assert/strict';
import Koa from 'koa';
import { createClient } from 'retoken/browser';
import { createTestAuth } from 'retoken/testing';
import { serve } from '../serve.js';

const proofs = [];
const auth = await createTestAuth({
  authenticate({ username, password, subject }) {
    proofs.push(subject);
    return password === 'secret' ? { subject: `id-of-${username}` } : null;
  },
});
const app = new Koa().use(auth.routes()).use(auth.protect());
const { url } = await serve(app.use(auth.require({ maxAge: '5m' })).use((ctx) => (ctx.status = 204)));

class Storage {
  #items = new Map();
  getItem(key) {
    return this.#items.get(key);
  }
  setItem(key, value) {
    this.#items.set(key, value);
  }
  removeItem(key) {
    this.#items.delete(key);
  }
}
const storage = new Storage();

const firstRun = createClient({ baseUrl: url, storage });
const statuses = [firstRun.status];
const stop = firstRun.onStatus((status) => statuses.push(status));
await firstRun.login({ username: 'ada', password: 'secret', remember: false });
stop();
assert.deepEqual(statuses, ['signed-out', 'signed-in']);

const { fetch: send, reauthenticate, logout } = createClient({ baseUrl: url, storage });
auth.advance('6m');
assert.equal((await (await send('/danger')).json()).error, 'insufficient_user_authentication');
await assert.rejects(reauthenticate({ password: 'wrong' }), { code: 'forbidden' });
await Promise.resolve({ password: 'secret' }).then(reauthenticate);
assert.deepEqual(proofs, [undefined, 'id-of-ada', 'id-of-ada']);

const other = await auth.tokenFor('id-of-ada');
await logout({ scope: 'others' });
await assert.rejects(auth.verify(other), { code: 'token_revoked' });
assert.equal((await send('/danger')).status, 204);
await auth.close();
