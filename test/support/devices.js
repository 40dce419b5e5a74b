// What a browser does for Device Bound Session Credentials, by hand, so that a test can leave out or break any step.
import { cookieIn } from './cookies.js';
import { handMade } from './issuers.js';
import { newProofKey } from './proofs.js';

/** The `{path, challenge}` that a response or a call of `auth.cookies` offers, if any. */
export function offerIn({ headers }) {
  const offer = new Headers(headers).get('Secure-Session-Registration');
  return /^\(ES256 RS256\);path="(?<path>[^"]+)";challenge="(?<challenge>[^"]+)"$/.exec(offer)?.groups;
}

export const challengeIn = ({ headers }) =>
  /^"([^"]+)";id="/.exec(headers.get('Secure-Session-Challenge'))?.[1];

/** `header` replaces what would be right. */
export const signedBy = (key, challenge, header) =>
  handMade({ typ: 'dbsc+jwt', alg: key.alg, jwk: key.jwk, ...header }, { jti: challenge }, key.sign);

export const callDeviceRoute = (api, { id, signed, path = '/auth/device', headers }) =>
  api.send('POST', path, {
    headers: {
      ...(id && { 'Sec-Secure-Session-Id': id }),
      ...(signed && { 'Secure-Session-Response': signed }),
      ...headers,
    },
  });

/** The browser that has got the answer `login`. `long` is its session cookie, and `both()` what it would send now. */
export function deviceAfter(login, usualApi, key = newProofKey()) {
  const [long, { path, challenge }] = [cookieIn(login), offerIn(login)];
  const id = long.split('.')[1];
  let short;
  function keep(answer) {
    short = cookieIn(answer) ?? short;
    return answer;
  }
  const register = (api = usualApi) =>
    callDeviceRoute(api, { path, signed: signedBy(key, challenge) }).then(keep);
  async function renew(asked = usualApi, answered = asked) {
    const signed = signedBy(key, challengeIn(await callDeviceRoute(asked, { path, id })), { jwk: undefined });
    return callDeviceRoute(answered, { path, id, signed }).then(keep);
  }
  return { key, id, long, challenge, register, renew, both: () => `${long}; ${short}` };
}
