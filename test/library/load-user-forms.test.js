// Which ways to write loadUser get the session. release/programs has the common ones, as each release ran them.
import test from 'ava';
import ts from 'typescript';
import { createTestAuth } from 'retoken/testing';
import { logOf } from '../support/logs.js';
import { onlyWithAll } from '../support/quick.js';

const BABEL = (fallback) =>
  `function (id) { var second = arguments.length > 1 && arguments[1] !== undefined ? arguments[1] : ${fallback}; return see(second); }`;

const FORMS = [
  ['async (id, includeLocked = false) => see(includeLocked)', false],
  ['async function find(id, includeLocked = false) { return see(includeLocked); }', false],
  ['async (id, session = db) => see(session)', false],
  ['async (id, dbSession = null) => see(dbSession)', false],
  ['async (id, tenant = { id: "main" }) => tenant.id && see(tenant)', false],
  ['async (id, options = { activeOnly: true }) => see(options)', false],
  ['async (id, { activeOnly, ...rest } = { activeOnly: true }) => see(rest)', false],
  [BABEL('false'), false],
  ['async (id, context = {}) => see(context)', true],
  ['async (id, second = null) => (second?.claims, see(second))', true],
  ['async (id, { claims } = { claims: {} }) => see({ claims })', true],
  ['async (id, ...rest) => see(rest[0])', true],
  ['async function find(id) { return see(arguments[1]); }', true],
  [BABEL('{}'), true],
];

for (const [form, getsSession] of FORMS) {
  test(`${form} gets ${getsSession ? 'the' : 'no'} session, whatever it is compiled for`, async (t) => {
    for (const target of ['ES2022', 'ES2016']) {
      const { outputText } = ts.transpileModule(`const loadUser = ${form};`, { compilerOptions: { target } });
      const see = (second) => ({ roles: [second?.claims?.org ?? 'none'] });
      const loadUser = new Function('see', 'db', `${outputText} return loadUser;`)(see, {});
      const auth = await createTestAuth({ loadUser, logLevel: 'silent' });
      t.teardown(() => auth.close());
      const { roles } = await auth.verify(await auth.tokenFor({ claims: { org: 'north' } }));
      t.deepEqual(roles, [getsSession ? 'north' : 'none'], outputText);
    }
  });
}

onlyWithAll(test)(
  'one warning comes where the parameter could have been meant for the session',
  async (t) => {
    const logWith = (loadUser) =>
      logOf(t, "for (const subject of 'ab') await auth.issue({ subject });", `{ loadUser: ${loadUser} }`);
    t.regex((await logWith('(id, session = null) => ({})')).join('\n'), /^.*does not get the session.*$/);
    for (const clear of ['(id) => ({})', '(id, all = false) => ({})', '(id, session) => ({})'])
      t.deepEqual(await logWith(clear), []);
  },
);
