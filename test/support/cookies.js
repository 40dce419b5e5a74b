import { startApp } from './app.js';

/** The `name=value` that a response or a call of `auth.cookies` sets. */
export const cookieIn = ({ headers }) => new Headers(headers).get('Set-Cookie')?.split(';')[0];
export const valueOf = (cookie) => cookie.slice(cookie.indexOf('=') + 1);

/** A request of a browser on loopback, for `check` and `auth.cookies`. */
export const requestWith = (cookie, headers, method = 'POST') => ({
  method,
  url: '/',
  headers: { host: 'localhost', ...(cookie && { cookie }), ...headers },
});

/** What a guard makes of a cookie: its user, or the code of the refusal. */
export async function verdictOn(auth, cookie, options) {
  const verdict = await auth.check(requestWith(cookie, {}, 'GET'), options);
  return verdict.ok ? verdict.user : verdict.error.code;
}

/** `startApp` with the session cookie on. `signIn(fields)` gives a cookie, and `post(route, fields, headers)` sends a form. */
export async function startCookieApp(t, options, how) {
  const app = await startApp(t, { sessionCookie: 'on', ...options }, how);
  return {
    ...app,
    signIn: async (fields) =>
      cookieIn(await app.auth.cookies.issue({ subject: 'user-1', ...fields }, requestWith())),
    post: (route, form, headers) => app.api.send('POST', `/auth/form/${route}`, { form, headers }),
    ask: (cookie, options) => verdictOn(app.auth, cookie, options),
  };
}

/** Gives the function that tells how often a process has read a session since. */
export function countLookUps({ snapshots }) {
  const { read } = snapshots;
  let count = 0;
  snapshots.read = (wanted) => (count++, read(wanted));
  return () => count;
}

/** The fields as a multipart form. */
export function asParts(fields) {
  const form = new FormData();
  for (const [name, value] of Object.entries(fields)) form.append(name, value);
  return form;
}
