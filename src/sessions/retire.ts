import { withDeadline } from '../base/time.js';
import { SYSTEM } from '../changes/commit.js';
import { tokenRevoked } from '../revocation/entries.js';
import { tokenRevokedFrom } from '../store/revocations.js';
import { lockSession } from '../store/sessions.js';
import type { AccessToken } from '../tokens/access-token.js';
import type { Core } from './core.js';

type Parts = Pick<Core, 'settings' | 'log' | 'revocations' | 'follower' | 'commit'>;

const LIMIT = 1000;

/**
 * Returns the function that starts a token's `RETIRE_AFTER`. Call it only for a request that is sure to be answered
 * with the successor. It never fails: the token then lives on, and the next request with it tries again.
 */
export function retirer(core: Parts): (token: AccessToken) => Promise<void> {
  const underWay = new Map<string, Promise<void>>();

  async function write(token: AccessToken, overlap: number): Promise<void> {
    await core.commit(SYSTEM, async (change) => {
      const session = await lockSession(change.db, token.claims.sid);
      if (session && (await tokenRevokedFrom(change.db, token.claims.jti)) === undefined)
        change.schedule(tokenRevoked(token, session, change.now + overlap));
    });
    // Another process may have written it, and this one will not ask the database about the token again.
    if (!core.revocations.isRetiring(token)) await core.follower.sync();
  }

  return async (token) => {
    const { retireAfter } = core.settings;
    if (retireAfter === undefined || core.revocations.isRetiring(token)) return;
    const { jti } = token.claims;
    const writing = underWay.get(jti) ?? write(token, retireAfter).finally(() => underWay.delete(jti));
    underWay.set(jti, writing);
    await withDeadline(writing, LIMIT, 'The database').catch((error: unknown) =>
      core.log.warn({ error }, 'A renewed token may not have been retired.'),
    );
  };
}
