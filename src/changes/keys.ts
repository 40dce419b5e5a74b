import { generateKeyPairSync, randomBytes } from 'node:crypto';
import { RetokenError } from '../base/errors.js';
import { HOUR, type Milliseconds, SECOND } from '../base/time.js';
import type { Settings } from '../config/schema.js';
import { keysChanged } from '../revocation/entries.js';
import { lockName } from '../store/store.js';
import { deleteKey, insertKey, type KeyRow, listKeys, updateKey } from '../store/tables/keys.js';
import { verifiesUntil } from '../tokens/keyring.js';
import { sealForStore } from '../tokens/secret.js';
import type { Vault } from '../tokens/vault.js';
import { type Change, type Commit, type Origin, SYSTEM } from './commit.js';

/* Changes to the signing keys. They travel through the revocation log, so the same promise covers them. */

interface Parts {
  settings: Settings;
  vault: Vault;
  commit: Commit;
}

/** Verifiers that cache the JWKS get this long to see a key before it signs. */
const NOTICE = HOUR;

export type KeyState = 'published' | 'signing' | 'verifying' | 'retired' | 'revoked';

export function stateOfKey(key: KeyRow, now: Milliseconds): KeyState {
  if (key.revoked_at !== null) return 'revoked';
  if (now < key.signs_from) return 'published';
  if (now < (key.signs_until ?? Infinity)) return 'signing';
  return now <= verifiesUntil(key) ? 'verifying' : 'retired';
}

/** Makes the first key, replaces one for its age, and forgets those that no live session can have used. */
export function tendKeys(parts: Parts & { lapsedBy(): Milliseconds }): Promise<void> {
  const { settings, vault } = parts;
  return withKeys(parts, SYSTEM, async (change, keys) => {
    const { db, now } = change;
    const lapsedBy = parts.lapsedBy();
    for (const key of keys) {
      if (lapsedBy > verifiesUntil(key) + settings.sessionTtl) {
        await deleteKey(db, key.id);
      } else if (now < (key.signs_until ?? Infinity) && key.token_life < tokenLife(settings)) {
        await updateKey(db, key.id, { token_life: tokenLife(settings) });
        change.schedule(keysChanged());
      }
    }

    const latest = keys.find((key) => key.signs_until === null);
    if (!latest) {
      await addKey(parts, change, keys, now);
    } else if (
      settings.keyRotation > 0 &&
      latest.signs_from <= now &&
      vault.open(latest.sealed_private_key, latest.id)
    ) {
      if (lapsedBy + NOTICE >= latest.signs_from + settings.keyRotation)
        await addKey(parts, change, keys, now + NOTICE);
    }
  });
}

/** Switches to a new key at once, and gives its id. */
export function rotateKey(parts: Parts, origin: Origin): Promise<string> {
  return withKeys(parts, origin, (change, keys) => addKey(parts, change, keys, change.now));
}

/** Refuses every token that the key signed. Gives the id of the key that takes over, if one had to. */
export function revokeKey(parts: Parts, kid: string, origin: Origin): Promise<string | undefined> {
  return withKeys(parts, origin, async (change, keys) => {
    const { db, now } = change;
    const key = keys.find(({ id }) => id === kid);
    if (!key)
      throw new RetokenError('not_found', `There is no key "${kid}". "retoken keys list" shows them.`);
    change.revoke(keysChanged());
    if (key.revoked_at !== null) return undefined;

    await updateKey(db, kid, { revoked_at: now });
    change.record({ type: 'key_revoked', target: kid });
    return now < (key.signs_until ?? Infinity) ? addKey(parts, change, keys, now) : undefined;
  });
}

function withKeys<T>(
  parts: Parts,
  origin: Origin,
  work: (change: Change, keys: KeyRow[]) => Promise<T>,
): Promise<T> {
  if (parts.settings.signingKey) {
    throw new RetokenError(
      'invalid_setting',
      `${parts.settings.naming.nameOf('signingKey')} is set, so there are no generated keys. Change it instead.`,
    );
  }
  return parts.commit(origin, async (change) => {
    await lockName(change.db, 'keys');
    return work(change, await listKeys(change.db));
  });
}

async function addKey(
  { settings, vault }: Parts,
  change: Change,
  keys: KeyRow[],
  from: Milliseconds,
): Promise<string> {
  const { db, now } = change;
  const replaced = keys.filter((key) => from < (key.signs_until ?? Infinity));
  for (const key of replaced) {
    // Also a key that was only published: it must not take over later. It keeps its place behind the new one.
    await updateKey(db, key.id, { signs_from: Math.min(key.signs_from, from - 1), signs_until: from });
  }

  const id = randomBytes(8).toString('hex');
  const { publicKey, privateKey } = generateKeyPairSync('ec', {
    namedCurve: 'P-256',
    publicKeyEncoding: { type: 'spki', format: 'pem' },
    privateKeyEncoding: { type: 'pkcs8', format: 'pem' },
  });
  await insertKey(db, {
    id,
    public_key: publicKey,
    sealed_private_key: await sealForStore(db, { vault, settings }, privateKey, id),
    created_at: now,
    signs_from: from,
    signs_until: null,
    // A command may run without the service's lifetimes, so the new key inherits them.
    token_life: Math.max(tokenLife(settings), ...replaced.map((key) => key.token_life)),
    revoked_at: null,
  });
  change.revoke(keysChanged());
  change.record({ type: 'key_created', target: id });
  return id;
}

function tokenLife({ accessTtl, grace, clockSkew }: Settings): Milliseconds {
  return accessTtl + SECOND + Math.max(grace, clockSkew);
}
