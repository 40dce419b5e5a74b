/* What an export may hold in place of a password. Taken for one, it would open the account to whoever has the export. */

const HASHES = [
  // How crypt(3), phpass, Drupal, Django, Werkzeug, Spring and LDAP start one.
  /^(U?\$[\w-]+\$|(pbkdf2|scrypt|argon2|bcrypt)\w*[$:]|\{[\w-]+\}).{24}/i,
  /^\{(crypt|s?md5|s?sha\d*)\}/i,
  // MD5 or a longer digest in hex, bare or beside its salt.
  /[\da-f]{32}/i,
  /([\da-f]{2}[ :-]){15}[\da-f]{2}/i,
  // The same in base64 with its padding, and PBKDF2 with its rounds in front.
  /[\w+/-]{22}==|[\w+/-]{27}=/,
  /^(\w+[:$])?(\d+[:$])+[\w+/=.-]{16,}[:$][\w+/=.-]{20,}$/,
];

/** The lengths of MD5, SHA-1 and SHA-224 in base64 without its padding. Any from that of SHA-256 up may hold a salt too. */
const BARE_BASE64 = /^([\w+/-]{22}|[\w+/-]{27}|[\w+/-]{38}|[\w+/-]{43,})$/;

const PLACEHOLDERS = [
  // Spring's mark for a plain password.
  /^\{noop\}/i,
  // What hides a password in an export.
  /^(([*x•])\2+|[[<(]?(redacted|filtered|hidden|undefined)[\]>)]?)$/i,
  // What tools write for a binary column.
  /^(System\.Byte\[\]|[[<(](blob|binary|object)\b.*[\]>)])$/i,
];

/** Django's mark for an account that has no password. */
export function isUnusable(text: string): boolean {
  return /^!([a-z\d]{40})?$/i.test(text);
}

/** Why the text is unlikely to be a password, as the end of a sentence about it. */
export function doubtAbout(password: string): string | undefined {
  const text = password.trim();
  if (PLACEHOLDERS.some((placeholder) => placeholder.test(text)))
    return 'looks like a placeholder. If it really is the password, add --plain-passwords';
  if (HASHES.some((hash) => hash.test(text)) || isBareBase64(text))
    return 'looks like a hash, but is not a whole one of a kind that can be imported. If it really is the password, add --plain-passwords';
  return undefined;
}

/** Random letters change case all the time, which words do not. */
function isBareBase64(text: string): boolean {
  const changes = text.match(/[a-z](?=[A-Z\d])|[A-Z](?=[A-Z\d])|\d(?=[a-zA-Z])/g)?.length ?? 0;
  return BARE_BASE64.test(text) && changes > text.length / 4;
}
