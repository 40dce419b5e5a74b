// An app that keeps its own user table, and leaves only the sessions to Retoken.
// Run it with: node examples/own-users.js
// Then sign up with: curl localhost:3000/users -d email=demo@example.com -d password=a-long-password
import { randomUUID } from 'node:crypto';
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { Router } from '@koa/router';
import { hash, verify } from '@node-rs/argon2';
import Database from 'better-sqlite3';
import Koa from 'koa';
import bodyParser from 'koa-bodyparser';
import { allowAnonymous, configFromEnv, createRetoken } from 'retoken';

const { port = 3000, dataDir = './data', ...settings } = configFromEnv();

mkdirSync(dataDir, { recursive: true, mode: 0o700 });
const db = new Database(join(dataDir, 'users.sqlite'));
db.exec(`CREATE TABLE IF NOT EXISTS users (
  id TEXT PRIMARY KEY,
  email TEXT NOT NULL UNIQUE COLLATE NOCASE,
  password_hash TEXT NOT NULL,
  plan TEXT NOT NULL DEFAULT 'free'
)`);
const byEmail = db.prepare('SELECT * FROM users WHERE email = ?');
const byId = db.prepare('SELECT * FROM users WHERE id = ?');
const insert = db.prepare('INSERT OR IGNORE INTO users (id, email, password_hash) VALUES (?, ?, ?)');
const remove = db.prepare('DELETE FROM users WHERE id = ?');

const profileOf = (user) => ({ name: user.email, claims: { plan: user.plan } });
// Checked for an unknown address, so that the time of the answer does not tell who has an account.
const nobodysHash = await hash(randomUUID());

const auth = await createRetoken({
  ...settings,
  dataDir,
  async authenticate({ username, password, subject }) {
    // `subject` comes when a signed-in user gives the password again. Their address may have changed.
    const user = subject ? byId.get(subject) : byEmail.get(username.trim());
    const isRight = await verify(user?.password_hash ?? nobodysHash, password);
    return user && isRight ? { subject: user.id, ...profileOf(user) } : null;
  },
  loadUser(subject) {
    const user = byId.get(subject);
    return user ? profileOf(user) : null;
  },
});

const router = new Router();
router.post('/users', allowAnonymous(), bodyParser(), async (ctx) => {
  const { email, password } = ctx.request.body;
  ctx.assert(
    typeof email === 'string' && /^\S{1,64}@\S{1,189}$/.test(email),
    400,
    'email must be an address.',
  );
  ctx.assert(
    typeof password === 'string' && password.length >= 8,
    400,
    'password needs 8 characters or more.',
  );

  const id = randomUUID();
  ctx.assert(insert.run(id, email, await hash(password)).changes, 409, 'This address has an account.');
  ctx.status = 201;
  ctx.set('Cache-Control', 'no-store');
  ctx.body = await auth.issue({ subject: id, username: email, ip: ctx.ip, userAgent: ctx.get('User-Agent') });
});
router.get('/reports', auth.require({ claims: { plan: 'paid' } }), (ctx) => {
  ctx.body = { for: ctx.state.user.name };
});
router.delete('/users/me', auth.require({ maxAge: '5m' }), async (ctx) => {
  remove.run(ctx.state.user.sub);
  await auth.revoke({ subject: ctx.state.user.sub });
  ctx.status = 204;
});

const app = new Koa().use(auth.routes()).use(auth.protect()).use(router.routes());
const server = app.listen(port, '127.0.0.1', () => {
  console.log(`listening on http://127.0.0.1:${server.address().port}`);
});
