import { createCipheriv, createDecipheriv, hkdfSync, randomBytes } from 'node:crypto';

/** Seals what the database must hold but not reveal, with AES-256-GCM under a key derived from the secret. */
export interface Vault {
  /** `label` binds the result to its place: it will not open under another. */
  seal(text: string, label: string, options?: { underPrevious: boolean }): string;
  /** Tries the secret, then the previous one. */
  open(sealed: string, label: string): { text: string; underPrevious: boolean } | undefined;
}

const CIPHER = 'aes-256-gcm';
const NONCE_BYTES = 12;
const TAG_BYTES = 16;

/** Each purpose has its own key, and none of them reveals the secret. */
export function deriveKey(secret: string, purpose: string, bytes = 32): Buffer {
  return Buffer.from(hkdfSync('sha256', secret, '', `retoken ${purpose}`, bytes));
}

export function createVault(secret: string, previousSecret?: string): Vault {
  const key = deriveKey(secret, 'vault');
  const previousKey = previousSecret === undefined ? undefined : deriveKey(previousSecret, 'vault');

  return {
    seal(text, label, options) {
      const nonce = randomBytes(NONCE_BYTES);
      const cipher = createCipheriv(CIPHER, (options?.underPrevious && previousKey) || key, nonce).setAAD(
        Buffer.from(label),
      );
      return Buffer.concat([nonce, cipher.update(text), cipher.final(), cipher.getAuthTag()]).toString(
        'base64url',
      );
    },
    open(sealed, label) {
      const current = decrypt(key, sealed, label);
      const text = current ?? (previousKey && decrypt(previousKey, sealed, label));
      return text === undefined ? undefined : { text, underPrevious: current === undefined };
    },
  };
}

function decrypt(key: Buffer, sealed: string, label: string): string | undefined {
  const bytes = Buffer.from(sealed, 'base64url');
  try {
    const decipher = createDecipheriv(CIPHER, key, bytes.subarray(0, NONCE_BYTES), {
      authTagLength: TAG_BYTES,
    })
      .setAAD(Buffer.from(label))
      .setAuthTag(bytes.subarray(-TAG_BYTES));
    return Buffer.concat([
      decipher.update(bytes.subarray(NONCE_BYTES, -TAG_BYTES)),
      decipher.final(),
    ]).toString();
  } catch {
    return undefined;
  }
}
