// What a session's terms allow it, as the rules read them.
import test from 'ava';
import { redemptionOf } from '../../dist/sessions/issue/retry-keys.js';
import * as rules from '../../dist/sessions/rules.js';
import { startApp } from '../support/app.js';

/** What the rules say of a new session, if its terms differ by `changes`. */
async function rulingsWith(t, changes) {
  const { auth, parts, clock } = await startApp(t);
  const pair = await auth.issue({ subject: 'user-1' });
  const { session: stored } = await parts.snapshots.read({ id: pair.session_id });
  const session = { ...stored, terms: { ...stored.terms, ...changes } };
  const [now, { settings }] = [clock(), parts];
  return {
    slides: rules.isRenewable(parts.accessTokens.verify(pair.access_token), session, now, settings),
    refresh: rules.meaningOfRefresh(session, redemptionOf(1, {}), now, settings),
    evicts: rules.rightsOf(session.terms).evicts,
    isRecent: [
      rules.provedAt(session.terms, {}, now, settings) === now,
      rules.afterAuthenticating(session, now).authenticatedAt === now,
    ],
  };
}

const USUAL = { slides: true, refresh: 'rotate', evicts: true, isRecent: [true, true] };

test('a stored session has every right', async (t) => {
  t.deepEqual(await rulingsWith(t, {}), USUAL);
});

test('one with an actor evicts nobody, and never has a recent proof', async (t) => {
  t.deepEqual(await rulingsWith(t, { actor: { sub: 'user-2', name: 'user-2', sid: 'other', roles: [] } }), {
    ...USUAL,
    evicts: false,
    isRecent: [false, false],
  });
});
