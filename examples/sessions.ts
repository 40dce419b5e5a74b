// The everyday jobs round a session, in an app that keeps its own users.
// sessions-page.js has the page's half. Run it with: npx tsx examples/sessions.ts
// Then sign up with: curl localhost:3000/users -d email=demo@example.com -d password=a-long-password
import { randomUUID } from 'node:crypto';
import type { AddressInfo } from 'node:net';
import { Router } from '@koa/router';
import { hash, verify } from '@node-rs/argon2';
import Koa, { type Context } from 'koa';
import bodyParser from 'koa-bodyparser';
import { type AuthState, configFromEnv, createRetoken, RetokenError, type SessionClaims } from 'retoken';
import { WebSocketServer } from 'ws';

interface Claims extends SessionClaims {
  org?: string;
}

interface Member {
  id: string;
  email: string;
  passwordHash: string;
  roles: string[];
  orgs: string[];
}

// These stand in for your tables.
const members = new Map<string, Member>();
const resetCodes = new Map<string, Member>();
const byEmail = (email: string) => [...members.values()].find((member) => member.email === email);
const isMember = (id: string, org: string) => members.get(id)?.orgs.includes(org);
const nobodysHash = await hash(randomUUID());

const { port = 3000, ...settings } = configFromEnv();
const auth = await createRetoken<Claims>({
  ...settings,
  async authenticate({ username, password, subject }) {
    const member = subject ? members.get(subject) : byEmail(username);
    const isRight = await verify(member?.passwordHash ?? nobodysHash, password);
    return member && isRight ? { subject: member.id, name: member.email, roles: member.roles } : null;
  },
  loadUser(subject) {
    const member = members.get(subject);
    return member && { name: member.email, roles: member.roles };
  },
});

function field(ctx: Context, name: string): string {
  const value = (ctx.request.body as Record<string, unknown>)[name];
  return typeof value === 'string' && value !== '' ? value : ctx.throw(400, `${name} is required.`);
}

// `auth.login` checks these itself.
type LoginForm = { request: { body: { username: string; password: string; remember?: unknown } } };

const open = new Router<object, LoginForm>();
open.post('/users', async (ctx) => {
  const [email, passwordHash] = [field(ctx, 'email'), await hash(field(ctx, 'password'))];
  if (byEmail(email)) ctx.throw(409, 'This address has an account.');
  const id = randomUUID();
  // The first member is the admin.
  members.set(id, {
    id,
    email,
    passwordHash,
    roles: members.size === 0 ? ['admin'] : ['editor'],
    orgs: ['north', 'south'],
  });
  ctx.set('Cache-Control', 'no-store');
  ctx.body = await auth.issue({ subject: id, username: email, ip: ctx.ip, userAgent: ctx.get('User-Agent') });
});

// "Remember me". A checkbox that is not ticked sends nothing.
open.post('/login', async (ctx) => {
  const { username, password, remember } = ctx.request.body;
  ctx.set('Cache-Control', 'no-store');
  ctx.body = await auth.login({
    username,
    password,
    remember: remember === 'on' || remember === true,
    ip: ctx.ip,
    userAgent: ctx.get('User-Agent'),
  });
});

// Resetting a password. Send the code by mail, and let it expire.
open.post('/forgot', (ctx) => {
  const [member, code] = [byEmail(field(ctx, 'email')), randomUUID()];
  if (member) {
    resetCodes.set(code, member);
    console.log(`reset code: ${code}`);
  }
  ctx.status = 204;
});
open.post('/reset', async (ctx) => {
  const [code, password] = [field(ctx, 'code'), field(ctx, 'password')];
  const member = resetCodes.get(code) ?? ctx.throw(400, 'This code is not valid.');
  resetCodes.delete(code);
  member.passwordHash = await hash(password);
  await auth.revoke({ subject: member.id, reason: 'the password was reset' });
  ctx.status = 204;
});

const router = new Router<AuthState<Claims>>();
router.get('/devices', async (ctx) => {
  ctx.body = (await auth.sessions({ subject: ctx.state.user.sub })).items;
});
router.delete('/devices/others', async (ctx) => {
  const { sub, sid } = ctx.state.user;
  ctx.body = await auth.revoke({ subject: sub, except: sid });
});

router.put('/org/:org', async (ctx) => {
  const { org } = ctx.params;
  if (!isMember(ctx.state.user.sub, org)) ctx.throw(403, 'You are not a member.');
  await auth.updateSession(ctx.state.user.sid, { claims: { org } });
  ctx.status = 204;
});
router.get('/projects', auth.require({ has: 'org' }), (ctx) => {
  ctx.body = { of: ctx.state.user.org };
});

async function demote(ctx: Context) {
  const member = members.get(ctx.params.id) ?? ctx.throw(404);
  member.roles = [];
  await auth.userChanged(member.id);
  ctx.status = 204;
}
router.post('/members/:id/demote', auth.require({ role: 'admin', maxAge: '5m' }), demote);

const app = new Koa()
  .use(async (ctx, next) => {
    try {
      await next();
    } catch (error) {
      if (!(error instanceof RetokenError)) throw error;
      ctx.status = error.status;
      if (error.retryAfter) ctx.set('Retry-After', String(error.retryAfter));
      ctx.body = { error: error.code, error_description: error.message };
    }
  })
  .use(auth.routes())
  .use(bodyParser())
  .use(open.routes())
  .use(auth.protect())
  .use(router.routes());
const server = app.listen(Number(port), '127.0.0.1', () => {
  console.log(`listening on http://127.0.0.1:${(server.address() as AddressInfo).port}`);
});

// A socket's first message is the token.
new WebSocketServer({ server, maxPayload: 16 * 1024 }).on('connection', (socket) => {
  const waiting = setTimeout(() => socket.terminate(), 10_000);
  socket.on('error', () => socket.terminate());
  socket.once('message', async (token) => {
    clearTimeout(waiting);
    try {
      const user = await auth.verify(String(token));
      if (socket.readyState !== socket.OPEN) return;
      const stop = auth.watch(user, (reason) => socket.close(4000, reason));
      socket.on('close', stop).send(`Hello, ${user.name}`);
    } catch (error) {
      socket.close(4000, error instanceof RetokenError ? error.code : 'internal_error');
    }
  });
});
