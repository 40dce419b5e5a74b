// The browser client, in Node.
import assert from 'node:assert/strict';
import axios from 'axios';
import Koa from 'koa';
import { attachAxios, createClient, RetokenError } from 'retoken/browser';
import { createTestAuth } from 'retoken/testing';
import { serve } from '../serve.js';

const auth = await createTestAuth({ registration: 'open' });
const app = new Koa().use(auth.routes()).use(auth.protect());
const { url } = await serve(app.use((ctx) => (ctx.body = `${ctx.method} by ${ctx.state.user.name}`)));

const client = createClient({ baseUrl: url });
const { register, login, logout, setPair, accessToken, onChange, fetch } = client;
const names = [];
const stop = onChange((user, nobody = 'nobody') => names.push(user?.name ?? nobody));
await client.ready;
assert.equal(client.user, null);

const credentials = { username: 'ada', password: 'a-long-password' };
assert.equal((await register(credentials)).name, 'ada');
await assert.rejects(login({ ...credentials, password: 'wrong' }), RetokenError);
await logout({ scope: 'all' });
await assert.rejects(accessToken(), { code: 'token_missing' });
await Promise.resolve(credentials).then(login);
assert.deepEqual(names, ['ada', 'nobody', 'ada']);
stop();

const first = await accessToken();
auth.advance('15m');
const response = await Promise.resolve(new URL('/orders', url)).then(fetch);
assert.equal(await response.text(), 'GET by ada');
assert.notEqual(await accessToken(), first);
auth.advance('2h');
assert.equal(await (await fetch('/orders', { method: 'POST', body: 'wine' })).text(), 'POST by ada');

const { access_token, refresh_token } = await auth.issue({ subject: 'bob' });
await Promise.all([{ access_token, refresh_token }].map(setPair));
const api = axios.create({ baseURL: url, proxy: false });
const detach = attachAxios(client, api);
assert.equal((await api.get('/orders')).data, 'GET by bob');
detach();
await assert.rejects(api.get('/orders'), { status: 401 });

const ended = new Promise((resolve) => auth.on('session_ended', resolve));
const button = new EventTarget();
button.addEventListener('click', logout);
button.dispatchEvent(new Event('click'));
assert.equal(client.user, null);
assert.equal((await ended).subject, 'bob');
await auth.close();
