// The life of a session, as the manual tells it. It shares no code with the product and does no I/O.
// Every time is in milliseconds.

export const createUser = (name) => ({ name, role: null, locked: false, sessions: [] });

export function createModel(settings, now) {
  const { accessTtl, renewWithin, grace, clockSkew, slideLimit, retireAfter = Infinity } = settings;
  const { reuseWindow, idleTtl, sessionTtl, shortSessionTtl, maxSessions } = settings;

  const endOf = (session) => Math.min(session.usedAt + session.idleTtl, session.lastsUntil);
  const isLive = (session) => !session.ended && now() < endOf(session);
  const wholeSeconds = (time) => time - (time % 1000);
  const nextExpiry = (session) =>
    wholeSeconds(Math.min(now() + Math.min(accessTtl, session.idleTtl), session.lastsUntil));
  /** A token with a shorter life has a window that is shorter by as much. */
  const windowOf = ({ expiry, issuedAt }) => renewWithin * Math.min(1, (expiry - issuedAt) / accessTtl);
  const isOutdated = (token) => token.role !== token.session.user.role || token.org !== token.session.org;
  const isLatest = ({ session, grant, proof }) => grant === session.grants.at(-1) && proof === session.proof;

  function isRenewable(token) {
    return isLive(token.session) && isLatest(token) && now() - token.grant.at < slideLimit;
  }

  /** A new access token of the session's latest grant. */
  function issue(session) {
    session.usedAt = now();
    const { grants, user, org, proof } = session;
    const times = { issuedAt: wholeSeconds(now()), expiry: nextExpiry(session), retiresAt: Infinity };
    return { session, grant: grants.at(-1), role: user.role, org, proof, ...times };
  }

  /** A grant is a login or a refresh, and stands for the refresh token that it gave. */
  function grantPair(session) {
    session.grants.push({ session, at: now() });
    return issue(session);
  }

  /** Ends those of the sessions that are live, and counts them. */
  function end(sessions) {
    const live = sessions.filter(isLive);
    for (const session of live) session.ended = true;
    return live.length;
  }

  function login(user, terms = {}) {
    if (user.locked) return { kind: 'locked out', errors: ['account_locked'] };
    const byLastUse = user.sessions.filter(isLive).sort((a, b) => b.usedAt - a.usedAt);
    const evicted = end(byLastUse.slice(maxSessions - 1));
    const life = terms.remember === false ? shortSessionTtl : (terms.sessionTtl ?? sessionTtl);
    const lifetimes = { lastsUntil: now() + life, idleTtl: terms.idleTtl ?? idleTtl };
    const session = { user, ...lifetimes, proof: { at: now() }, ended: false, grants: [] };
    user.sessions.push(session);
    return { kind: evicted ? 'login beyond the limit' : 'login', token: grantPair(session) };
  }

  /**
   * What a protected route does with an access token. It changes nothing: see `renew`. `remembered` is the successor
   * that this process last gave it.
   */
  function judge(token, remembered) {
    const left = token.expiry - now();
    const isExpired = -left >= clockSkew;
    const refuse = (kind, ...errors) => ({ kind, errors });

    if (isExpired && -left > grace) return refuse('past grace', 'token_expired');
    // A session that ran out of time before anything revoked it may be called either.
    if (!token.session.ended && !isLive(token.session))
      return refuse('session ran out', 'token_expired', 'token_revoked');
    if (token.session.ended) return refuse('session ended', 'token_revoked');
    if (token.revoked) return refuse('token revoked', 'token_revoked');
    if (now() >= token.retiresAt) return refuse('token retired', 'token_revoked');

    const isFresh = left > windowOf(token) && !isOutdated(token);
    if (!isFresh && left > 0 && remembered && judge(remembered).kind === 'fresh')
      return { kind: 'recalled', renews: true, renewal: remembered };

    const renews = isRenewable(token);
    if (isOutdated(token))
      return renews
        ? { kind: token.org === token.session.org ? 'new role' : 'new claims', renews }
        : refuse('new role, not renewable', 'token_expired');
    if (isExpired)
      return renews ? { kind: 'grace', renews } : refuse('grace, not renewable', 'token_expired');
    if (isFresh) return { kind: 'fresh' };
    if (token.proof !== token.session.proof) return { kind: 'from before a reauthentication' };
    if (!renews)
      return { kind: token.grant === token.session.grants.at(-1) ? 'slid too long' : 'superseded' };
    return nextExpiry(token.session) === token.expiry
      ? { kind: 'nothing to gain' }
      : { kind: 'renewed', renews };
  }

  function renew(token) {
    token.retiresAt = Math.min(token.retiresAt, now() + retireAfter);
    return { ...issue(token.session), parent: token };
  }

  /** Whether an earlier renewal will do as the answer to another request with `token`. */
  function mayRepeat(renewal, token) {
    return renewal.parent === token && !judge(renewal).errors && !isOutdated(renewal);
  }

  function refresh(grant, key) {
    const { session, use } = grant;
    const refuse = (kind) => ({ kind, errors: ['invalid_grant'] });
    if (!isLive(session)) return refuse(session.ended ? 'refresh after the end' : 'refresh too late');
    if (!use) {
      grant.use = { at: now(), key };
      return { kind: 'refresh', token: grantPair(session) };
    }

    const isSuccessorUnused = grant === session.grants.at(-2);
    const isSoon = now() - use.at <= reuseWindow;
    if (isSuccessorUnused && isSoon) return { kind: 'repeat', token: issue(session) };
    if (isSuccessorUnused && key && key === use.key) return { kind: 'retry', token: issue(session) };
    if (isSoon) return { ...refuse('repeat, overtaken'), sessionLives: true };
    if (key && key === use.key) return { ...refuse('late copy'), sessionLives: true };
    end([session]);
    return refuse('theft');
  }

  function invalidate(token, scope) {
    if (scope === 'token') token.revoked = true;
    if (scope === 'session') end([token.session]);
    if (scope === 'all') {
      const { errors } = judge(token);
      if (errors) return { kind: 'invalidate all, refused', errors };
      end(token.session.user.sessions);
    }
    return { kind: `invalidate ${scope}` };
  }

  function reauthenticate(token) {
    const { kind, errors } = judge(token);
    const isGoodEnough = kind === 'new role, not renewable' && token.expiry + clockSkew > now();
    if (errors && !isGoodEnough) return { kind: 'reauthentication refused', errors };
    token.session.proof = { at: now() };
    return { kind: 'reauthentication', token: issue(token.session) };
  }

  function setLocked(user, locked) {
    user.locked = locked;
    if (locked) end(user.sessions);
  }

  /** The moments at which the answer to an access token, or to its refresh token, may change. */
  function edgesOf(token) {
    const { session, grant, expiry, retiresAt } = token;
    return {
      window: Math.ceil(expiry - windowOf(token)),
      expiry,
      skew: expiry + clockSkew,
      grace: expiry + grace,
      slide: grant.at + slideLimit,
      retirement: retiresAt,
      reuse: grant.use?.at + reuseWindow,
      end: endOf(session),
    };
  }

  return {
    login,
    judge,
    renew,
    mayRepeat,
    refresh,
    invalidate,
    reauthenticate,
    setLocked,
    end,
    isLive,
    edgesOf,
  };
}
