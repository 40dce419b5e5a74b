import { generateKeyPairSync } from 'node:crypto';
import { readdirSync } from 'node:fs';
import test from 'ava';
import { createRetoken, createVerifier } from 'retoken';
import { tempFolder } from '../support/folders.js';
import { logOf } from '../support/guarded.js';
import { PARTNER, partnerToken, SHARED_SECRET as secret } from '../support/issuers.js';

const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
const weakRsa = generateKeyPairSync('rsa', { modulusLength: 1024 }).publicKey;
const jwk = publicKey.export({ format: 'jwk' });
const jwksUri = 'https://id.example.com/keys';
const isPrivate = /trust\[0\].publicKey is a private key/;

for (const [fault, entry, message] of [
  ['a typo', { secret, audiance: 'x' }, /trust\[0\] cannot take "audiance". Did you mean audience/],
  ['no key', { secret: undefined }, /exactly one of secret, publicKey, authority and jwksUri/],
  ['two keys', { secret, publicKey }, /exactly one of/],
  ['no issuer', { secret, issuer: undefined }, /needs an issuer.*unsafeIgnoreIssuer/],
  ['no audience', { secret, audience: undefined }, /needs an audience.*unsafeIgnoreAudience/],
  ['an empty list of audiences', { secret, audience: [] }, /audience must not be empty/],
  [
    'an issuer that is also ignored',
    { secret, unsafeIgnoreIssuer: true },
    /both issuer and unsafeIgnoreIssuer/,
  ],
  ['a switch given as text', { secret, allowWeakKey: 'false' }, /allowWeakKey must be true or false/],
  ['a short secret', { secret: 'x'.repeat(31) }, /trust\[0\].secret must be 32 bytes.*allowWeakKey/],
  ['a blank secret', { secret: ' ', allowWeakKey: true }, /secret must not be blank/],
  ['a function as its secret', { secret: () => secret }, /secret must be a string or a Buffer/],
  [
    'a public key as its secret',
    { secret: publicKey.export({ type: 'spki', format: 'pem' }) },
    /as publicKey/,
  ],
  ['a private PEM', { publicKey: privateKey.export({ type: 'pkcs8', format: 'pem' }) }, isPrivate],
  ['a private JWK', { publicKey: privateKey.export({ format: 'jwk' }) }, isPrivate],
  ['a private KeyObject', { publicKey: privateKey }, isPrivate],
  ['a path as its key', { publicKey: './key.pem' }, /publicKey must be a public key/],
  ['a short RSA key', { publicKey: weakRsa }, /publicKey must be 2048 bits.*allowWeakKey/],
  ['a key that cannot sign', { publicKey: generateKeyPairSync('x25519').publicKey }, /must be a signing key/],
  ['an authority on plain HTTP', { authority: 'http://id.example.com' }, /authority must be an https URL/],
  ['an authority that only looks local', { authority: 'http://127.0.0.1.example.com' }, /https URL/],
  ['an authority with a password', { authority: 'https://a:b@id.example.com' }, /no password/],
  [
    'an authority for any issuer',
    { authority: 'https://id.example.com', issuer: undefined, unsafeIgnoreIssuer: true },
    /needs an issuer/,
  ],
  ['a JWK whose key_ops are for encryption', { publicKey: { ...jwk, key_ops: ['encrypt'] } }, /its key_ops/],
  [
    'a JWK whose use is encryption',
    { publicKey: { ...jwk, use: 'enc' } },
    /publicKey is not for signatures.*its use/,
  ],
  [
    'a JWK whose alg is of another key',
    { publicKey: { ...jwk, alg: 'RS256' } },
    /has an alg other than ES256/,
  ],
  ['an authority and a jwksUri', { authority: 'https://id.example.com', jwksUri }, /exactly one of/],
  ['a jwksUri on plain HTTP', { jwksUri: 'http://id.example.com/keys' }, /jwksUri must be an https URL/],
  ['a jwksUri with a password', { jwksUri: 'https://a:b@id.example.com/keys' }, /jwksUri .*no password/],
  ['a jwksUri and no issuer', { jwksUri, issuer: undefined }, /needs an issuer.*unsafeIgnoreIssuer/],
]) {
  test(`an entry of trust with ${fault} is refused before a store is made`, async (t) => {
    const dataDir = tempFolder(t);
    const trust = [{ ...PARTNER, ...entry }];
    await t.throwsAsync(createRetoken({ dataDir, trust }), { code: 'invalid_setting', message });
    t.deepEqual(readdirSync(dataDir), []);
  });
}

test.serial('each unsafe option warns once, without the secret, and a safe entry not at all', async (t) => {
  const risks = ['allowWeakKey', 'unsafeIgnoreIssuer', 'unsafeIgnoreAudience', 'unsafeIgnoreExpiration'];
  const unsafe = { secret: 'hunter2', ...Object.fromEntries(risks.map((risk) => [risk, true])) };
  const lines = await logOf(async () => {
    const verifier = await createVerifier({ trust: [{ ...PARTNER, secret }, unsafe] });
    for (const sub of ['a', 'b'])
      await verifier.verify(await partnerToken({ sub, exp: undefined }, { key: 'hunter2' }));
  });
  t.deepEqual(
    lines.map((line) => /trust\[1\]\.(\w+) is set/.exec(line)[1]),
    risks,
  );
  t.notRegex(lines.join(), /hunter2/);
});
