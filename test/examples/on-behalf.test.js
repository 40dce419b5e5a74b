// The examples for API tokens, for acting as a user and for a forgotten password.
import ava from 'ava';
import { SERVICE_KEY } from '../support/app.js';
import { newProfile, test } from '../support/browsers.js';
import { runExample } from '../support/examples.js';
import { PASSWORD } from '../support/http.js';
import { runShell, sampleWith } from '../support/manual.js';
import { onlyWithAll } from '../support/quick.js';
import { eventually } from '../support/waiting.js';

/** Fills in a tab's form by its labels, presses a button, and gives the response. */
async function send(tab, fields, button) {
  for (const [label, text] of Object.entries(fields)) await tab.getByLabel(label).fill(text);
  const [response] = await Promise.all([
    tab.waitForNavigation(),
    tab.getByRole('button', { name: button, exact: true }).click(),
  ]);
  return response;
}

onlyWithAll(ava)("the recipe's commands make a token, which reads orders and nothing else", async (t) => {
  const { api, url } = await runExample(t, 'api-tokens.js');
  const script = sampleWith('docs/recipes/api-tokens.md', 'curl').replace('http://127.0.0.1:3000', url);
  const [shown, token] = (await runShell(t, `${script}\necho $TOKEN`, {})).trim().split('\n');
  t.true(script.includes(`# ${shown}`), shown);
  t.is((await api.post('/orders', {}, { token })).error, 'insufficient_scope');
  t.is((await api.get('/settings', token)).error, 'insufficient_scope');
  const { access_token } = await api.login('demo', 'a-long-password');
  t.deepEqual((await api.get('/orders', access_token)).body, { owner: 'demo', via: 'a session' });
});

test('an agent acts as a customer and stops, and a stale form is never sent as the agent', async (t) => {
  const { api, url } = await runExample(t, 'support.js', { serviceKey: SERVICE_KEY });
  const admin = (path, json) => api.post(`/admin/${path}`, json, { token: SERVICE_KEY });
  for (const [username, ...roles] of [['agent', 'support'], ['<b>demo'], ['boss', 'admin']])
    await admin('users', { username, password: PASSWORD, roles });
  const tab = await (await newProfile(t)).newPage();
  const who = () => tab.getByRole('heading').textContent();
  const actAs = (Customer) => send(tab, { Customer, Reason: 'ticket 7' }, 'Act as them');

  await tab.goto(url);
  await send(tab, { Username: 'agent', Password: PASSWORD }, 'Log in');
  t.is((await actAs('boss')).status(), 403);
  await tab.goto(url);
  await actAs('<b>demo');
  t.is(await who(), 'agent as <b>demo');
  await send(tab, {}, 'Stop');
  t.is(await who(), 'agent');

  await actAs('<b>demo');
  await admin('revoke', { user: '<b>demo' });
  await tab.reload();
  t.is(await who(), 'agent');
  await actAs('<b>demo');
  t.is(await who(), 'Log in');
  await tab.goto(url);
  await send(tab, {}, 'Log out');
  await actAs('<b>demo');
  t.is(await who(), 'agent as <b>demo');
});

test('a link from the mail sets the password once', async (t) => {
  const { api, url, output } = await runExample(t, 'forgotten-password.js');
  const { access_token } = await api.register('demo@example.com');
  const tab = await (await newProfile(t)).newPage();
  async function answerAt(page, fields) {
    await tab.goto(page);
    return (await send(tab, fields, 'Send')).text();
  }

  const ask = (Email) => answerAt(`${url}/forgot`, { Email });
  t.is(await ask('nobody@example.com'), await ask('DEMO@example.com'));
  const [, to, link] = await eventually('the mail is sent', () =>
    /mail to (\S+): (\S+)\n/.exec(output.stdout),
  );
  t.is(to, 'demo@example.com');
  t.regex(await answerAt(link, { 'New password': 'a new password' }), /is set/);
  t.regex(await answerAt(link, { 'New password': 'a third password' }), /no longer works/);
  t.is((await api.me(access_token)).error, 'token_revoked');
  t.truthy(await api.login(to, 'a new password'));
});
