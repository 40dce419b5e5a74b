import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { noteRun } from '../support/examples.js';
import { ROOT } from '../support/folders.js';
import { startServiceApp } from '../support/service-app.js';

test('each request of examples/requests.http gets the status in its title', async (t) => {
  const [preamble, ...blocks] = readFileSync(join(ROOT, 'examples/requests.http'), 'utf8').split(/^### /m);
  const serviceKey = /^@serviceKey = (.+)$/m.exec(preamble)[1];
  const { api } = await startServiceApp(t, { serviceKey });
  const variables = new Map(Object.entries({ url: '', serviceKey }));

  for (const block of blocks) {
    const filled = block.replace(/{{(.+?)}}/g, (_, name) => variables.get(name) ?? t.fail(`No ${name}`));
    const [head, body] = filled.trim().split('\n\n');
    const [title, request, ...fields] = head.split('\n').filter((line) => !line.startsWith('#'));
    const headers = Object.fromEntries(fields.map((field) => field.split(': ')));

    const answer = await api.send(...request.split(' '), { headers, body });
    t.true(title.endsWith(`(${answer.status})`), `${title} got ${answer.status}`);
    const name = /^# @name (.+)$/m.exec(head)?.[1];
    for (const [field, value] of Object.entries(answer.body))
      variables.set(`${name}.response.body.$.${field}`, value);
  }
  noteRun(t, 'examples/requests.http');
});
