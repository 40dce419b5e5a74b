import type { Settings } from '../config/schema.js';
import { settingError } from '../config/settings.js';
import { generatedSecret } from '../store/data-dir.js';
import { listKeys, updateKey } from '../store/keys.js';
import { readMeta, writeMeta } from '../store/meta.js';
import { type Db, lockName, type Store } from '../store/store.js';
import { createRefreshTokens, type RefreshTokens } from './refresh-token.js';
import { createVault, deriveKey, type Vault } from './vault.js';

const REFRESH_KEYS = 'refresh_keys';

/**
 * Proves that the secret is this store's, and gives what depends on it.
 *
 * The store keeps the refresh key of every secret that it has had, sealed with the latest. So one start with
 * the previous secret beside the new one completes a change, and older sessions go on without it.
 */
export async function unlockStore(
  store: Store,
  settings: Settings,
): Promise<{ vault: Vault; refreshTokens: RefreshTokens }> {
  const sealed = await store.read((db) => readMeta(db, REFRESH_KEYS));
  const secret = settings.secret ?? generatedSecret(settings.dataDir, { isNewStore: sealed === undefined });
  const vault = createVault(secret, settings.previousSecret);

  const stored = sealed === undefined ? undefined : openRefreshKeys(vault, sealed);
  const keys =
    stored && !stored.underPrevious
      ? stored.keys
      : await store.write((db) => adopt(db, vault, refreshKeyOf(secret)));
  // Before a rolling change, processes are given the coming secret as the previous one, and so know its key.
  const other = settings.previousSecret === undefined ? {} : refreshKeyOf(settings.previousSecret);
  return { vault, refreshTokens: createRefreshTokens({ ...other, ...keys }, idOf(secret)) };
}

function idOf(secret: string): string {
  return deriveKey(secret, 'secret id', 6).toString('hex');
}

function refreshKeyOf(secret: string): Record<string, string> {
  return { [idOf(secret)]: deriveKey(secret, 'refresh token').toString('hex') };
}

/** Seals everything with the current secret: at the first start, and at a change of secret. */
async function adopt(db: Db, vault: Vault, newKey: Record<string, string>): Promise<Record<string, string>> {
  await lockName(db, 'keys');
  const sealed = await readMeta(db, REFRESH_KEYS);
  const keys = { ...(sealed === undefined ? {} : openRefreshKeys(vault, sealed).keys), ...newKey };
  await writeMeta(db, REFRESH_KEYS, vault.seal(JSON.stringify(keys), REFRESH_KEYS));

  for (const { id, sealed_private_key } of await listKeys(db)) {
    const opened = vault.open(sealed_private_key, id);
    if (opened) await updateKey(db, id, { sealed_private_key: vault.seal(opened.text, id) });
  }
  return keys;
}

function openRefreshKeys(
  vault: Vault,
  sealed: string,
): { keys: Record<string, string>; underPrevious: boolean } {
  const opened = vault.open(sealed, REFRESH_KEYS);
  if (!opened) {
    throw settingError(
      'RETOKEN_SECRET (secret) is not the secret of this store. ' +
        'To change it, give the old one as RETOKEN_PREVIOUS_SECRET (previousSecret).',
    );
  }
  return { keys: JSON.parse(opened.text) as Record<string, string>, underPrevious: opened.underPrevious };
}
