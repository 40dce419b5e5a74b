import { randomBytes } from 'node:crypto';
import { RetokenError } from '../base/errors.js';
import type { Log } from '../base/log.js';
import { HOUR, type Milliseconds, SECOND } from '../base/time.js';
import type { Settings } from '../config/schema.js';
import { keysChanged } from '../revocation/entries.js';
import { lockName } from '../store/store.js';
import { deleteKey, insertKey, type KeyRow, listKeys, updateKey } from '../store/tables/keys.js';
import { type Algorithm, type KeyPair, newKeyPair } from '../tokens/key-pair.js';
import { algorithmOfKey, verifiesUntil } from '../tokens/keyring.js';
import { sealForStore } from '../tokens/secret.js';
import type { Vault } from '../tokens/vault.js';
import { type Change, type Origin, SYSTEM } from './commit.js';
import { refuseIfMishandled, switchOff, switchOn, whoAsksFor } from './features.js';
import type { RollParts } from './roll-call.js';

/* Changes to the signing keys. They travel through the revocation log, so the same promise covers them. */

interface Parts extends RollParts {
  settings: Settings;
  vault: Vault;
  warnOnce: Log['warn'];
}

/** A change that holds the lock on the keys. */
interface KeyChange extends Change {
  /** As they were when it began. */
  keys: KeyRow[];
  /** Gives the new key's id. Unless told otherwise, it has the algorithm of the key that it replaces. */
  addKey(from: Milliseconds, algorithm?: Algorithm): Promise<string>;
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

/** Makes the first key, replaces one for its algorithm or its age, and forgets those that no live session can have used. */
export async function tendKeys(parts: Parts & { lapsedBy(): Milliseconds }): Promise<void> {
  const { settings, vault } = parts;
  const newAlgorithm = await algorithmToAdopt(parts);
  await withKeys(parts, SYSTEM, async (change) => {
    const { db, now, keys } = change;
    const lapsedBy = parts.lapsedBy();
    for (const key of keys) {
      if (lapsedBy > verifiesUntil(key) + settings.sessionTtl) {
        await deleteKey(db, key.id);
      } else if (now < (key.signs_until ?? Infinity) && key.token_life < tokenLife(settings)) {
        await updateKey(db, key.id, { token_life: tokenLife(settings) });
        change.schedule(keysChanged());
      }
    }

    const latest = latestOf(keys);
    if (!latest || (newAlgorithm && newAlgorithm !== algorithmOfKey(latest))) {
      await change.addKey(now, settings.signingAlgorithm);
    } else if (
      settings.keyRotation > 0 &&
      latest.signs_from <= now &&
      vault.open(latest.sealed_private_key, latest.id)
    ) {
      if (lapsedBy + NOTICE >= latest.signs_from + settings.keyRotation) await change.addKey(now + NOTICE);
    }
    await switchOffUnusedRsa(change, lapsedBy);
  });
}

/** RS256 signs while any running process asks for it, so that processes which disagree do not undo each other's change. */
async function algorithmToAdopt(parts: Parts): Promise<Algorithm | undefined> {
  const { signingAlgorithm: wanted, naming } = parts.settings;
  const latest = latestOf(await parts.store.read(listKeys));
  if (!latest || algorithmOfKey(latest) === wanted) return undefined;
  const others = wanted === 'ES256' && (await whoAsksFor(parts, 'RS256'));
  if (!others) return wanted;
  parts.warnOnce(
    { others },
    `This process signs with RS256 for as long as another has ${naming.assignment('signingAlgorithm', 'RS256')}.`,
  );
  return undefined;
}

/** Switches to a new key at once, and gives its id. */
export function rotateKey(parts: Parts, origin: Origin): Promise<string> {
  return withKeys(parts, origin, (change) => change.addKey(change.now));
}

/** Refuses every token that the key signed. Gives the id of the key that takes over, if one had to. */
export function revokeKey(parts: Parts, kid: string, origin: Origin): Promise<string | undefined> {
  return withKeys(parts, origin, async (change) => {
    const { db, now, keys } = change;
    const key = keys.find(({ id }) => id === kid);
    if (!key)
      throw new RetokenError('not_found', `There is no key "${kid}". "retoken keys list" shows them.`);
    change.revoke(keysChanged());
    if (key.revoked_at !== null) return undefined;

    await updateKey(db, kid, { revoked_at: now });
    change.record({ type: 'key_revoked', target: kid });
    const successor = now < (key.signs_until ?? Infinity) ? await change.addKey(now) : undefined;
    await switchOffUnusedRsa(change, now);
    return successor;
  });
}

const latestOf = (keys: KeyRow[]): KeyRow | undefined => keys.find((key) => key.signs_until === null);

/** Lets earlier releases back in once every RS256 token is refused anyway. */
async function switchOffUnusedRsa(change: Change, time: Milliseconds): Promise<void> {
  const usable = (await listKeys(change.db)).filter(
    (key) => key.revoked_at === null && time <= verifiesUntil(key),
  );
  if (!usable.some((key) => algorithmOfKey(key) === 'RS256')) await switchOff(change, 'RS256');
}

/** Rolls a change back, so that the pair is generated outside its transaction, where it holds up no other write. */
class PairWanted extends RetokenError {
  constructor(readonly algorithm: Algorithm) {
    super('unavailable', 'The change needs a new key.');
  }
}

async function withKeys<T>(
  parts: Parts,
  origin: Origin,
  work: (change: KeyChange) => Promise<T>,
): Promise<T> {
  const { signingKey, signingAlgorithm, naming } = parts.settings;
  if (signingKey) {
    throw new RetokenError(
      'invalid_setting',
      `${naming.nameOf('signingKey')} is set, so there are no generated keys. Change it instead.`,
    );
  }

  let pair: KeyPair | undefined;
  async function attempt(change: Change): Promise<T> {
    await lockName(change.db, 'keys');
    const keys = await listKeys(change.db);
    const latest = latestOf(keys);
    return work({
      ...change,
      keys,
      addKey(from, algorithm = latest ? algorithmOfKey(latest) : signingAlgorithm) {
        if (pair?.algorithm !== algorithm) throw new PairWanted(algorithm);
        return addKey(parts, change, keys, pair, from);
      },
    });
  }

  for (;;) {
    try {
      return await parts.commit(origin, attempt);
    } catch (error) {
      if (!(error instanceof PairWanted)) throw error;
      pair = await newKeyPair(error.algorithm);
      if (pair.algorithm === 'RS256') await refuseIfMishandled(parts, 'RS256');
    }
  }
}

async function addKey(
  { settings, vault }: Parts,
  change: Change,
  keys: KeyRow[],
  { algorithm, publicKey, privateKey }: KeyPair,
  from: Milliseconds,
): Promise<string> {
  const { db, now } = change;
  if (algorithm === 'RS256') await switchOn(change, 'RS256');
  const replaced = keys.filter((key) => from < (key.signs_until ?? Infinity));
  for (const key of replaced) {
    // Also a key that was only published: it must not take over later. It keeps its place behind the new one.
    await updateKey(db, key.id, { signs_from: Math.min(key.signs_from, from - 1), signs_until: from });
  }

  const id = randomBytes(8).toString('hex');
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
