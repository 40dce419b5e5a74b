import test from 'ava';
import express from 'express';
import bodyParser from 'koa-bodyparser';
import { SERVICE_KEY, startApp } from '../support/app.js';
import { claimsOf, listen } from '../support/http.js';

const names = (count) => Array.from({ length: count }, (_, n) => `r${n}`);
const forgetRawBody = (ctx, next) => (delete ctx.request.rawBody, next());

async function inKoa(t, ...before) {
  const mount = (app, auth) => [...before, auth.routes()].forEach((middleware) => app.use(middleware));
  return (await startApp(t, {}, { mount })).api;
}

async function inExpress(t) {
  const { app } = await startApp(t);
  return listen(
    t,
    express().use(express.urlencoded({ extended: true, parameterLimit: 2000 }), app.callback()),
  );
}

const issue = (api, fields) =>
  api.send('POST', '/admin/sessions', { token: SERVICE_KEY, form: [['subject', 'user-1'], ...fields] });

async function claimsFor(t, api, fields) {
  const { status, body } = await issue(api, fields);
  t.is(status, 201, body.error_description);
  return claimsOf(body.access_token);
}

for (const [reader, start] of [
  ['Retoken', (t) => inKoa(t)],
  ["the host's koa-bodyparser", (t) => inKoa(t, bodyParser())],
  ['a parser that keeps no text', (t) => inKoa(t, bodyParser(), forgetRawBody)],
  ['Express', inExpress],
]) {
  test(`a form that ${reader} reads gives a list of any length, however it is spelt`, async (t) => {
    const api = await start(t);
    for (const roles of [1, 20, 21, 22, 150].map(names)) {
      for (const field of [() => 'roles', () => 'roles[]', (n) => `roles[${n}]`, (n) => `roles[${n + 25}]`]) {
        const fields = roles.map((role, n) => [field(n), role]);
        t.deepEqual((await claimsFor(t, api, fields)).roles, roles, field(0));
      }
    }
  });

  test(`a form that ${reader} reads gives long lists among the claims, and keeps numbers as names`, async (t) => {
    const fields = [...names(30).map((team) => ['claims[teams]', team]), ['claims[plans][2024]', 'gold']];
    const { teams, plans } = await claimsFor(t, await start(t), fields);
    t.deepEqual({ teams, plans }, { teams: names(30), plans: { 2024: 'gold' } });
    t.is((await claimsFor(t, await start(t), [['claims[2024]', 'gold']]))[2024], 'gold');
  });

  test(`a form that ${reader} reads is refused at 1,000 fields, and never cut short`, async (t) => {
    const api = await start(t);
    const withFields = (count) => [...Array(count - 2).fill(['roles', 'same']), ['roles', 'last']];
    t.deepEqual((await claimsFor(t, api, withFields(999))).roles, ['same', 'last']);
    for (const count of [1000, 1001]) {
      const answer = await issue(api, withFields(count));
      t.like(answer, { status: 413, error: 'payload_too_large' });
      t.regex(answer.body.error_description, /fewer than 1,000 fields/);
    }
  });
}

test('fields that a parser passes over count too, since they push others out', async (t) => {
  const fields = [...Array(1000).fill(['', '']), ['roles', 'last']];
  for (const api of [await inKoa(t), await inKoa(t, bodyParser())])
    t.is((await issue(api, fields)).status, 413);
});

test('in JSON, an object with numbers as names is no list', async (t) => {
  const json = { subject: 'user-1', roles: { 0: 'admin' } };
  t.is((await (await inKoa(t)).post('/admin/sessions', json, { token: SERVICE_KEY })).status, 400);
});
