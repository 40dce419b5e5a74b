import { statSync } from 'node:fs';

const filesIn = (folder, names) => names.map((name) => `src/${folder}/${name}.ts`);

// The code that decides who gets in. Each group has its quick tests in suites/, since they run again for each mutant.
export const GROUPS = {
  tokens: [
    ...filesIn('sessions', ['rules', 'confirm', 'issue/refresh']),
    ...filesIn('sessions/check', ['in-memory', 'own', 'with-renewal', 'renew', 'renewals']),
    ...filesIn('tokens', ['access-token', 'session-secret', 'token-cache']),
    ...filesIn('revocation', ['cache', 'entries']),
  ],
  cookie: [
    ...filesIn('sessions/check', ['held-tokens', 'exchange']),
    ...filesIn('guard', ['site', 'session-cookie', 'device', 'redirect']),
    ...filesIn('tokens', ['device-cookie', 'device-proof']),
    'src/sessions/device-binding.ts',
    ...filesIn('routes', ['cookie-session', 'form-redirects']),
    'src/cookie-calls.ts',
  ],
  dpop: [
    'src/tokens/proofs',
    'src/tokens/public-jwk.ts',
    'src/guard/proof.ts',
    ...filesIn('sessions', ['key-rules', 'issue/binding']),
  ],
  claims: ['src/tokens/claims.ts'],
  middleware: ['src/guard', 'src/adapters/koa', ...filesIn('adapters', ['node-response', 'protection'])],
  login: [
    ...filesIn('accounts', ['login', 'authenticate', 'passwords']),
    ...filesIn('sessions', ['profile/ask-hook', 'end/overtake']),
  ],
  throttle: filesIn('accounts/throttle', ['throttle', 'tally', 'shared-tally', 'networks']),
  queues: ['src/base/queue.ts', ...filesIn('accounts/throttle', ['pace', 'turns'])],
};

/** Stryker's pattern for a folder, a file or some of its lines. Stryker itself goes on if one matches nothing. */
export function patternOf(entry) {
  const path = entry.replace(/:[\d:-]+$/, '');
  const found = statSync(new URL(`../../${path}`, import.meta.url), { throwIfNoEntry: false });
  if (!found) throw new Error(`There is no ${path} to mutate.`);
  return found.isDirectory() ? `${path}/**/*.ts` : entry;
}
