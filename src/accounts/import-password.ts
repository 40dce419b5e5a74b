import { isKnownHash } from './imported-hash.js';

/* What an export may hold in place of a password. Taken for one, it would open the account to whoever has the export. */

const HASHES = [
  // How crypt(3), phpass, Drupal, Django, Werkzeug, Spring and LDAP start one.
  /^(U?\$[\w-]+\$|(pbkdf2|scrypt|argon2|bcrypt)\w*[$:]|\{[\w-]+\}).{24}/i,
  // MD5 or a longer digest in hex, bare or beside its salt.
  /[\da-f]{32}/i,
  // The same in base64.
  /[\w+/-]{22}==|[\w+/-]{27}=/,
];

/** The lengths of MD5, SHA-1 and the SHA-2 digests in base64 without its padding. */
const BARE_BASE64 = [22, 27, 38, 43, 64, 86];

/** Django's mark for no password, Spring's for a plain one, and what hides a password in an export. */
const PLACEHOLDER = /^(![a-z\d]{40}|\{noop\}.*|([*x•])\2+|[[<(]?(redacted|filtered|hidden)[\]>)]?)$/i;

/** Why the text is unlikely to be a password, as the end of a sentence about it. */
export function doubtAbout(password: string): string | undefined {
  const text = password.trim();
  if (PLACEHOLDER.test(text))
    return 'looks like a placeholder. If it really is the password, add --plain-passwords';
  if (isKnownHash(text) || HASHES.some((hash) => hash.test(text)) || isBareBase64(text))
    return 'looks like a hash. Give a hash as password_hash. If it really is the password, add --plain-passwords';
  return undefined;
}

/** Random letters change case all the time, which words do not. */
function isBareBase64(text: string): boolean {
  const changes = text.match(/[a-z](?=[A-Z\d])|[A-Z](?=[A-Z\d])|\d(?=[a-zA-Z])/g)?.length ?? 0;
  return BARE_BASE64.includes(text.length) && /^[\w+/-]+$/.test(text) && changes > text.length / 4;
}
