import { z } from 'zod';
import { loginShape, newPasswordSchema, passwordSchema } from '../../accounts/credentials.js';
import { login, register } from '../../accounts/login.js';
import { type CookieChange, LOGOUT_SCOPES, signIn, signInAgain, signOut } from '../cookie-session.js';
import { locationAfterForm } from '../form-redirects.js';
import { type Call, type Route, route } from '../route.js';

/** Any value passes, since one that is no path of this origin counts as none. */
const place = (description: string) => z.unknown().optional().meta({ type: 'string', description });
const placesShape = {
  next: place('The page to go to. `/` unless given.'),
  back: place('The page to go to after a failure. The one that sent the form, unless given.'),
};

function formRoute<Shape extends z.ZodRawShape>(
  name: string,
  summary: string,
  shape: Shape,
  change: (call: Call<z.output<z.ZodObject<Shape>>, unknown, 'own site'>) => Promise<CookieChange<unknown>>,
): Route {
  return route({
    method: 'POST',
    path: `/auth/form/${name}`,
    summary,
    dialect: 'form',
    access: 'own site',
    body: z.object({ ...shape, ...placesShape }) as z.ZodType as z.ZodType<z.output<z.ZodObject<Shape>>>,
    status: 303,
    responseHeaders: {
      Location: '`next`. After a failure it is `back`, with `error` and `next` in the query.',
      'Set-Cookie': 'The session cookie, unless it failed.',
    },
    async handle(call) {
      const { headers } = await change(call);
      call.headers.push(...headers, locationAfterForm(call.ctx, call.parts.settings));
    },
  });
}

/** The routes that `SESSION_COOKIE` turns on. */
export const formRoutes: Route[] = [
  formRoute('login', 'Log in from a form', loginShape, ({ parts, ctx, body, origin, prefix }) =>
    signIn(parts, ctx.req, (opening) => login(parts, body, origin, opening), prefix),
  ),
  formRoute(
    'register',
    'Create an account and log in, from a form',
    { ...loginShape, password: newPasswordSchema },
    ({ parts, ctx, body, origin, prefix }) =>
      signIn(parts, ctx.req, (opening) => register(parts, body, origin, opening), prefix),
  ),
  formRoute(
    'reauthenticate',
    'Give the password again from a form, for a cookie with a new auth_time',
    { password: passwordSchema },
    ({ parts, ctx, body, origin }) => signInAgain(parts, ctx.req, origin, body.password),
  ),
  formRoute(
    'logout',
    'Log out from a form',
    { scope: z.enum(LOGOUT_SCOPES).default('session') },
    ({ parts, ctx, host, context, body, origin }) =>
      signOut(parts, ctx.req, origin, body.scope, (accepted) => parts.guard.vet(host, context, accepted)),
  ),
];
