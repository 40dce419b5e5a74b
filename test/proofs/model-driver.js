// Takes each step of a history on the product and on the model, and throws where they differ.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { editAccount } from '../support/accounts.js';
import { SERVICE_KEY } from '../support/app.js';
import { claimsOf, PASSWORD } from '../support/http.js';
import { createModel, createUser } from './model.js';

/** Counts from the newest, so that small numbers mean what a client would really send. */
const pick = (list, age) => list.at(-1 - (age % list.length));

function assertRefused({ status, error, renewal, body }, { kind, errors, sessionLives = false }) {
  assert.equal(body.superseded !== undefined, sessionLives, `${kind}: does it say that the session lives?`);
  assert.ok(errors.includes(error), `${kind}: expected ${errors.join(' or ')}, got ${status} ${error}`);
  assert.equal(renewal, null, `${kind}: a refusal came with a renewal`);
}

function assertStatus({ status, error }, expected, { kind }) {
  assert.equal(status, expected, `${kind}: expected ${expected}, got ${status} ${error}`);
}

/** Starts a history with new accounts. `apps` is changed in place by a restart; `note` hears each outcome. */
export async function createDriver(apps, settings, usernames, note) {
  const { clock } = apps[0];
  const model = createModel(settings, clock);
  const users = usernames.map(createUser);
  const sessions = [];
  const tokens = new Map();

  const pass = (time) => clock.advance(`${time}ms`);
  const rolesOf = ({ role }) => (role ? [role] : []);

  /** A revocation waits until the other instance has read the log, which it need not leave to its timer. */
  async function hurried(work) {
    const done = work.then(() => true);
    while (!(await Promise.race([done, sleep(10)]))) {
      await Promise.all(apps.map(({ parts }) => parts.follower.sync()));
    }
    return work;
  }

  function keep(token, text) {
    const { sid, sub, exp, roles, org, auth_time } = claimsOf(text);
    const { session } = token;
    assert.deepEqual(
      { sid, sub, expiry: exp * 1000, roles, org, auth_time },
      {
        sid: session.id,
        sub: session.user.id,
        expiry: token.expiry,
        roles: rolesOf(token),
        org: token.org,
        auth_time: Math.floor(token.proof.at / 1000),
      },
    );
    assert.ok(!tokens.has(text), 'an access token was issued twice');
    tokens.set(text, Object.assign(token, { text }));
  }

  function checkPair(answer, status, expected) {
    note(expected.kind);
    if (expected.errors) return assertRefused(answer, expected);
    assertStatus(answer, status, expected);
    const { access_token, refresh_token, session_id } = answer.body;
    const { session, grant } = expected.token;
    if (!sessions.includes(session)) sessions.push(Object.assign(session, { id: session_id }));
    session.user.id ??= claimsOf(access_token).sub;
    assert.equal(refresh_token, (grant.text ??= refresh_token), `${expected.kind}: another successor`);
    assert.equal(session.grants.filter(({ text }) => text === refresh_token).length, 1);
    keep(expected.token, access_token);
  }

  async function request({ app, token }) {
    const given = (token.renewals ??= new Map());
    const expected = model.judge(token, tokens.get(given.get(app)));
    const answer = await app.api.get('/', token.text);
    note(expected.kind);
    if (expected.errors) return assertRefused(answer, expected);
    assertStatus(answer, 200, expected);
    assert.deepEqual([answer.body.roles, answer.body.org], [rolesOf(token.session.user), token.session.org]);
    assert.equal(answer.body.auth_time, Math.floor(token.proof.at / 1000));
    assert.equal(answer.renewal !== null, Boolean(expected.renews), `${expected.kind}: is there a renewal?`);
    if (!expected.renews) return;

    given.set(app, answer.renewal);
    if (expected.renewal) assert.equal(answer.renewal, expected.renewal.text, 'another successor');
    const earlier = tokens.get(answer.renewal);
    if (!earlier) return keep(model.renew(token), answer.renewal);
    note('the same renewal again');
    assert.ok(model.mayRepeat(earlier, token), 'a renewal was handed out again, and is no longer good');
  }

  async function refresh({ app, grant, key }) {
    checkPair(await hurried(app.api.refresh(grant.text, key)), 200, model.refresh(grant, key));
  }

  async function signIn(path, status, { app, user, remember }) {
    const answer = await hurried(app.api.post(path, { username: user.name, password: PASSWORD, remember }));
    checkPair(answer, status, model.login(user, { remember }));
  }

  async function revoke(app, target, ended) {
    const { revoked } = await hurried(app.auth.revoke(target));
    const expected = model.end(ended);
    // Revoking everyone also counts the sessions of earlier histories.
    assert.ok(target.all ? revoked >= expected : revoked === expected, `${revoked} revoked, not ${expected}`);
    if (expected > 0) note(`revoke ${Object.keys(target)}`);
  }

  function setLocked({ app, user }, locked) {
    model.setLocked(user, locked);
    return hurried(editAccount(app, user.id, { locked }));
  }

  const actions = {
    request,
    refresh,
    retry: (step) => refresh({ ...step, key: step.grant.use?.key }),
    login: (step) => signIn('/auth/login', 200, step),
    async issue({ app, user, sessionTtl, idleTtl }) {
      const body = { subject: user.id, session_ttl: `${sessionTtl}ms`, idle_ttl: `${idleTtl}ms` };
      const answer = await hurried(app.api.post('/admin/sessions', body, { token: SERVICE_KEY }));
      checkPair(answer, 201, model.login(user, { sessionTtl, idleTtl }));
    },
    async reauthenticate({ app, token }) {
      const expected = model.reauthenticate(token);
      const answer = await app.api.post(
        '/auth/reauthenticate',
        { password: PASSWORD },
        { token: token.text },
      );
      note(expected.kind);
      if (expected.errors) return assertRefused(answer, expected);
      assertStatus(answer, 204, expected);
      keep(expected.token, answer.renewal);
    },
    async changeClaims({ app, token: { session } }) {
      const org = `org-${clock()}`;
      const updating = app.auth.updateSession(session.id, { claims: { org } });
      if (!model.isLive(session)) return assert.rejects(updating, { code: 'not_found' });
      session.org = org;
      await hurried(updating);
    },
    async invalidate({ app, token, scope }) {
      const expected = model.invalidate(token, scope);
      const answer = await hurried(app.api.invalidate(token.text, scope));
      note(expected.kind);
      if (expected.errors) assertRefused(answer, expected);
      else assert.deepEqual([answer.status, answer.renewal], [204, null], expected.kind);
    },
    revokeUser: ({ app, user }) => revoke(app, { user: user.name }, user.sessions),
    revokeEveryone: ({ app }) => revoke(app, { all: true }, sessions),
    lock: (step) => setLocked(step, true),
    unlock: (step) => setLocked(step, false),
    changeRole({ app, token }) {
      const { user } = token.session;
      user.role = `role-${clock()}`;
      return hurried(editAccount(app, user.id, { roles: rolesOf(user) }));
    },
    sweep: ({ app }) => app.sweep(),
    restart: async ({ app }) => void (apps[apps.indexOf(app)] = await app.restart()),
  };

  /** Turns a step's numbers into the things that exist by now. */
  function resolve({ on, who, which, age, pastEnd, ...rest }) {
    const live = sessions.filter(model.isLive);
    const session = pick(pastEnd || live.length === 0 ? sessions : live, which);
    const token = pick(
      [...tokens.values()].filter((each) => each.session === session),
      age,
    );
    return { ...rest, app: apps[on], user: users[who], token, grant: pick(session.grants, age) };
  }

  async function take(step) {
    const resolved = resolve(step);
    const { action, token, grant, edge, offset, wait } = resolved;
    const subject = action === 'refresh' || action === 'retry' ? { ...token, grant } : token;
    const untilEdge = model.edgesOf(subject)[edge] + offset - clock();
    // Never no time at all, so that one of two sessions is always the less recently used.
    pass(untilEdge > 0 && untilEdge < Infinity ? untilEdge : wait);
    await actions[action](resolved);
    if (!sessions.some(model.isLive)) {
      pass(1);
      await actions.login(resolve(step));
    }
  }

  /** Sends every token that the history has made, to each instance in turn. */
  async function audit() {
    for (const [n, token] of [...tokens.values()].entries()) {
      pass(1);
      await request({ app: apps[n % 2], token });
    }
  }

  pass(1000 - (clock() % 1000));
  for (const user of users) await signIn('/auth/register', 201, { app: apps[0], user });
  return { take, audit };
}
