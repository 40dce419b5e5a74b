import { z } from 'zod';
import { RetokenError } from '../../base/errors.js';
import { DEVICE_PATH } from '../../guard/device.js';
import { type AnyRequest, headerOf } from '../../guard/request.js';
import { type DeviceGrant, registerDevice, renewDevice } from '../../sessions/device-binding.js';
import { refusedCookie } from '../../sessions/refusals.js';
import { parseSecret } from '../../tokens/session-secret.js';
import { cookieOf } from '../cookie-session.js';
import { type Call, route } from '../route.js';

const instructionsSchema = z.object({
  session_identifier: z.string(),
  refresh_url: z.string(),
  scope: z.object({ include_site: z.boolean() }),
  credentials: z.array(z.object({ type: z.string(), name: z.string(), attributes: z.string() })),
  allowed_refresh_initiators: z.array(z.string()),
});

/**
 * It is served with `on` too, so that a change of the setting ends no browser's side of its session. For the same reason it has no
 * throttle: a browser takes 429 for the end.
 */
export const deviceRoute = route({
  method: 'POST',
  path: DEVICE_PATH,
  summary: "Register a device's key, or renew its cookie. The browser calls it by itself",
  dialect: 'plain',
  // After a link from another site, the browser sends it as that site's, and with no cookie.
  access: 'public',
  headers: ['Secure-Session-Response', 'Sec-Secure-Session-Id'],
  response: instructionsSchema,
  responseHeaders: { 'Set-Cookie': 'The device cookie.' },
  async handle(call): Promise<z.output<typeof instructionsSchema>> {
    const { parts, ctx, headers, prefix } = call;
    const { device } = cookieOf(parts);
    const { sessionId, cookie, maxAge } = await registerOrRenew(call);
    headers.push(device.set(ctx.req, cookie, maxAge));
    return {
      session_identifier: sessionId,
      refresh_url: prefix + DEVICE_PATH,
      scope: { include_site: false },
      credentials: [{ type: 'cookie', ...device.describe(ctx.req) }],
      // Or a link from another site would arrive with the session cookie alone, and lead to the login page.
      allowed_refresh_initiators: ['*'],
    };
  },
});

async function registerOrRenew({
  parts,
  ctx,
  headers,
}: Call<unknown, unknown, 'public'>): Promise<DeviceGrant> {
  const [id, signed] = [textOf(ctx.req, 'sec-secure-session-id'), textOf(ctx.req, 'secure-session-response')];
  if (id === undefined && signed !== undefined) return registerDevice(parts, signed);
  if (id === undefined || !/^[\da-f-]{36}$/.test(id))
    throw new RetokenError(
      'invalid_request',
      "Send Secure-Session-Response to register, or the session's id as Sec-Secure-Session-Id to renew.",
    );

  // A browser keeps the key of an earlier login, whose device cookie would take the place of the present one's.
  const present = parseSecret(cookieOf(parts).read(ctx.req) ?? '', 'cookie')?.sessionId;
  if (present !== undefined && present !== id) throw refusedCookie('token_revoked');
  const outcome = await renewDevice(parts, id, signed);
  if ('cookie' in outcome) return outcome;
  headers.push(['Secure-Session-Challenge', `"${outcome.challenge}";id="${id}"`]);
  throw new RetokenError('forbidden', "Sign the Secure-Session-Challenge with the device's key.");
}

/** The specification has these in quotes, and Chromium sends them bare. */
function textOf(request: AnyRequest, name: string): string | undefined {
  return headerOf(request, name)?.replace(/^"([^"]*)"(;.*)?$/, '$1');
}
