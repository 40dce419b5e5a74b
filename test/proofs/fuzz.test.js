// Forgeries made with knowledge of the token formats. Blind rubbish is in test/server/fuzz.test.js.
import test from 'ava';
import assert from 'node:assert/strict';
import { createHmac, generateKeyPairSync, sign } from 'node:crypto';
import fc from 'fast-check';
import { startApp } from '../support/app.js';
import { claimsOf, headerOf, times } from '../support/http.js';
import { rounds } from '../support/quick.js';
import { testEachStore } from '../support/stores.js';

const SIGNING_KEY = 'a signing key that other services share with us';
const ALPHABET = [...'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_'];
/** The order of the curve P-256. */
const ORDER = 0xffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551n;

/** The time limit only turns a hang into a failure that names its input. */
const check = (all, inputs, assertion) =>
  fc.assert(fc.asyncProperty(inputs, assertion), {
    seed: 9068,
    numRuns: rounds({ quick: all / 5, all }),
    timeout: 30_000,
    includeErrorInReport: true,
  });

const encode = (bytes) => Buffer.from(bytes).toString('base64url');
const part = (value) => encode(JSON.stringify(value));
const signedPartOf = (token) => token.slice(0, token.lastIndexOf('.'));
const signatureOf = (token) => Buffer.from(token.split('.').at(-1), 'base64url');
const hmac = (key, text) => createHmac('sha256', key).update(text).digest();
const scalar = (number) => Buffer.from(number.toString(16).padStart(64, '0'), 'hex');

/** ECDSA accepts (r, n - s) wherever it accepts (r, s). */
function mirrored(signature) {
  const s = BigInt(`0x${signature.toString('hex', 32)}`);
  return Buffer.concat([signature.subarray(0, 32), scalar(ORDER - s)]);
}

/**
 * Whether `text` is `token` itself: the same header and claims, letter for letter, and a signature that decodes to
 * the same bytes or to their mirror. The last letter of an ES256 signature has four spare bits, so that makes 32
 * spellings. Everything else is an altered token.
 */
function isSpellingOf(token, text) {
  const signature = signatureOf(token);
  const signatures = headerOf(token).alg === 'ES256' ? [signature, mirrored(signature)] : [signature];
  return (
    text.length === token.length &&
    signedPartOf(text) === signedPartOf(token) &&
    signatures.some((each) => each.equals(signatureOf(text)))
  );
}

const oddValue = fc.oneof(
  fc.constantFrom(undefined, null, '', '__proto__', 'constructor', '../key', 0, -1, 1.5, 2 ** 53 - 1, [], {}),
  fc.jsonValue({ maxDepth: 2 }),
);

function withBitFlipped(token) {
  return fc.tuple(fc.nat(2), fc.noBias(fc.nat()), fc.nat(7)).map(([which, at, bit]) => {
    const parts = token.split('.').map((each) => Buffer.from(each, 'base64url'));
    parts[which][at % parts[which].length] ^= 1 << bit;
    return parts.map(encode).join('.');
  });
}

function withPartsOf(tokens) {
  const places = tokens[0].split('.').map((_, n) => fc.constantFrom(...tokens.map((t) => t.split('.')[n])));
  return fc.tuple(...places).map((parts) => parts.join('.'));
}

function withDegenerateSignature(token) {
  const signature = signatureOf(token);
  const half = fc.constantFrom(...[0n, 1n, ORDER].map(scalar), signature.subarray(0, 32), Buffer.alloc(0));
  const bytes = fc.oneof(
    fc.tuple(half, half).map((halves) => Buffer.concat(halves)),
    fc.nat(signature.length - 1).map((length) => signature.subarray(0, length)),
    fc.constantFrom(Buffer.concat([signature, Buffer.alloc(1)]), Buffer.concat([Buffer.alloc(1), signature])),
  );
  return bytes.map((each) => `${signedPartOf(token)}.${encode(each)}`);
}

/** Headers that ask for another algorithm or key, signed as they ask. */
function withOwnHeader(token) {
  const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const signers = [
    () => '',
    () => signatureOf(token),
    (text) => hmac('', text),
    (text) => hmac(headerOf(token).kid, text),
    (text) => sign('sha256', Buffer.from(text), { key: privateKey, dsaEncoding: 'ieee-p1363' }),
  ];
  const fields = {
    alg: fc.oneof(fc.constantFrom('none', 'NONE', 'HS256', 'ES256', 'ES384', 'RS256'), oddValue),
    kid: oddValue,
    typ: fc.constantFrom('JWT', 'AT+JWT', 'application/at+jwt', undefined),
    jwk: fc.constant(publicKey.export({ format: 'jwk' })),
    crit: fc.constantFrom(['b64'], [], 'b64'),
    b64: fc.constant(false),
  };
  return fc
    .tuple(fc.record(fields, { requiredKeys: [] }), fc.constantFrom(...signers))
    .map(([changes, signer]) => {
      const text = `${part({ ...headerOf(token), ...changes })}.${token.split('.')[1]}`;
      return `${text}.${encode(signer(text))}`;
    });
}

function changedClaims(token) {
  const names = fc.constantFrom(...Object.keys(claimsOf(token)), 'nbf');
  return fc
    .tuple(names, oddValue)
    .map(([name, value]) => `${token.split('.')[0]}.${part({ ...claimsOf(token), [name]: value })}`);
}

/** A session ended or a token revoked would show here. */
async function assertUntouched(t, { api, rows }, pairs) {
  t.deepEqual(
    await rows('events').then((all) => all.filter(({ type }) => !/^(login|key_created)$/.test(type))),
    [],
  );
  for (const { access_token, refresh_token } of pairs) {
    t.is((await api.get('/', access_token)).status, 200);
    t.is((await api.refresh(refresh_token)).status, 200);
  }
}

for (const [algorithm, options] of [
  ['ES256', {}],
  ['HS256', { signingKey: SIGNING_KEY }],
]) {
  test.serial(`an altered ${algorithm} token opens nothing and ends nothing`, async (t) => {
    const app = await startApp(t, options);
    const pairs = await times(2, (n) => app.auth.issue({ subject: `user-${n}` }));
    const tokens = pairs.map(({ access_token }) => access_token);
    const [token] = tokens;
    // The genuine tokens are in the cache, which must not vouch for their neighbours.
    for (const each of tokens) await app.auth.verify(each);

    const altered = fc
      .oneof(
        withBitFlipped(token),
        withPartsOf(tokens),
        withDegenerateSignature(token),
        withOwnHeader(token),
        changedClaims(token).map((text) => `${text}.${encode(signatureOf(token))}`),
      )
      .filter((text) => !tokens.some((each) => isSpellingOf(each, text)));

    await check(250, fc.tuple(altered, fc.constantFrom('session', 'token', 'all')), async ([text, scope]) => {
      for (const { error } of await Promise.all([app.api.get('/', text), app.api.invalidate(text, scope)])) {
        assert.match(String(error), /^token_(invalid|malformed)$/);
      }
    });
    await assertUntouched(t, app, pairs);
  });

  test.serial(
    `any other spelling of an ${algorithm} token is that token, and is revoked with it`,
    async (t) => {
      const { api, auth } = await startApp(t, options);
      const { access_token: token } = await auth.issue({ subject: 'user-1' });
      const twins =
        algorithm === 'ES256' ? [`${signedPartOf(token)}.${encode(mirrored(signatureOf(token)))}`] : [];
      const accepted = [];
      for (const text of [token, ...twins].flatMap((each) =>
        ALPHABET.map((last) => each.slice(0, -1) + last),
      )) {
        const { status, body } = await api.get('/', text);
        if (status === 401) continue;
        t.true(isSpellingOf(token, text));
        t.deepEqual(body, claimsOf(token));
        accepted.push(text);
      }
      t.true([token, ...twins].every((text) => accepted.includes(text)));

      t.is((await api.invalidate(accepted.at(-1), 'token')).status, 204);
      for (const text of accepted) t.is((await api.get('/', text)).error, 'token_revoked');
    },
  );
}

testEachStore('no claims that a holder of SIGNING_KEY signs cause a 5xx', async (t, store) => {
  const { api, auth, clock } = await startApp(t, { ...store, signingKey: SIGNING_KEY });
  const { access_token: token } = await auth.issue({ subject: 'user-1' });
  // Close to expiry, so that the claims also reach the database.
  clock.advance('15m');
  const statuses = new Set();
  await check(250, changedClaims(token), async (text) => {
    const { status } = await api.get('/', `${text}.${encode(hmac(SIGNING_KEY, text))}`);
    statuses.add(status);
    return status < 500;
  });
  t.deepEqual([...statuses].sort(), [200, 401]);
});

testEachStore(
  'a refresh token pieced together from genuine ones is refused, and is no theft',
  async (t, store) => {
    const app = await startApp(t, store);
    const { api, auth, clock } = app;
    const first = await times(2, (n) => auth.issue({ subject: `user-${n}` }));
    const second = await times(2, (n) => auth.refresh(first[n].refresh_token));
    const genuine = [...first, ...second].map(({ refresh_token }) => refresh_token);
    // From here on, a forgery that passed for a used token would end its session.
    clock.advance('1m');

    const generation = fc.constantFrom(
      '0',
      '01',
      '1.0',
      '1e0',
      '+1',
      '-1',
      '3',
      '9'.repeat(15),
      '9'.repeat(30),
    );
    const changes = [
      (text) => fc.constantFrom(...ALPHABET).map((last) => text.slice(0, -1) + last),
      (text) => generation.map((other) => text.split('.').with(2, other).join('.')),
      (text) => fc.constantFrom('=', '.', 'A', '\n', '\0', '\xe9').map((end) => text + end),
      (text) => fc.nat(text.length).map((at) => text.slice(0, at) + text.slice(at).toUpperCase()),
      (text) => fc.nat(text.length - 1).map((length) => text.slice(0, length + 1)),
    ];
    const altered = fc
      .oneof(
        withPartsOf(genuine),
        fc
          .tuple(fc.constantFrom(...genuine), fc.constantFrom(...changes))
          .chain(([text, change]) => change(text)),
      )
      .filter((text) => !genuine.includes(text));

    await check(250, altered, async (refresh_token) => {
      assert.equal((await api.refresh(refresh_token)).error, 'invalid_grant');
      assert.ok((await api.post('/auth/invalidate', { refresh_token })).status < 500);
    });
    await assertUntouched(t, app, second);
  },
);
