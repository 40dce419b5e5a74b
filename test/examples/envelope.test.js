import { join } from 'node:path';
import test from 'ava';
import Database from 'better-sqlite3';
import { createClient } from '../../dist/browser/index.js';
import { deployment } from '../support/command.js';
import { runExample } from '../support/examples.js';
import { PASSWORD } from '../support/http.js';
import { sampleWith } from '../support/manual.js';
import { movedClock } from '../support/moved-clock.js';

test('results, refusals, errors and outages all have one shape, and a download is left alone', async (t) => {
  const clock = movedClock(t);
  const { api, url, cwd } = await runExample(t, 'envelope.js', {}, clock.env);
  async function dataOf(status, answering) {
    const answer = await answering;
    t.deepEqual(Object.keys(answer.body), ['code', 'message', 'data']);
    t.deepEqual([answer.status, answer.body.code, typeof answer.body.message], [status, status, 'string']);
    return answer.body.data;
  }
  t.deepEqual(
    (await api.get('/orders')).body,
    JSON.parse(sampleWith('docs/recipes/one-answer-shape.md', '"code"')),
  );

  const auth = createClient({ baseUrl: url, envelope: true });
  await auth.register({ username: 'demo', password: PASSWORD });
  const token = await auth.accessToken();
  const lockNobody = () => api.post('/users/nobody/lock', {}, { token });
  t.deepEqual(await dataOf(200, api.get('/orders', token)), [{ owner: 'demo' }]);
  t.like(await dataOf(200, api.me(token)), { name: 'demo' });
  t.like(await dataOf(401, api.refresh('no good')), { error: 'invalid_grant' });
  t.like(await dataOf(403, lockNobody()), { error: 'forbidden' });
  t.is(await dataOf(404, api.get('/nothing', token)), null);
  t.deepEqual(await dataOf(500, api.get('/stock', token)), {});
  const busy = api.post('/orders', {}, { token });
  t.deepEqual(await dataOf(429, busy), { error_description: 'The shop is busy.' });
  t.is((await busy).headers.get('Retry-After'), '5');
  t.deepEqual((await api.get('/orders.json', token)).body, []);
  await deployment(t, { dataDir: join(cwd, 'data') }).run(['users', 'roles', 'demo', 'admin']);
  t.like(await dataOf(404, lockNobody()), { error: 'not_found' });

  // A token in grace needs a write.
  const db = new Database(join(cwd, 'data/retoken.db')).exec('BEGIN IMMEDIATE');
  t.teardown(() => db.close());
  clock.advance(45);
  t.like(await dataOf(503, api.get('/orders', token)), { error: 'unavailable' });
});
