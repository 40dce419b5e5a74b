// A Koa app with plain forms and no JavaScript in its pages. Run it, and open the address that it prints.
import { Router } from '@koa/router';
import Koa from 'koa';
import bodyParser from 'koa-bodyparser';
import { configFromEnv, createRetoken } from 'retoken';
import { confirmPage, erasePage, homePage, loginPage, notesPage } from './pages.js';

const { port = 3000, ...settings } = configFromEnv();
const auth = await createRetoken({ sessionCookie: 'on', registration: 'open', ...settings });

// This stands in for your table.
const notes = new Map();
const notesOf = (user) => notes.get(user.sub) ?? [];

const open = new Router();
open.get('/', (ctx) => (ctx.body = homePage(ctx.query)));
open.get('/login', (ctx) => (ctx.body = loginPage(ctx.query)));

const router = new Router();
router.get('/notes', (ctx) => {
  const found = notesOf(ctx.state.user).filter((note) => note.includes(ctx.query.search ?? ''));
  ctx.body = notesPage(ctx.query, ctx.state.user, found);
});
router.post('/notes', bodyParser(), (ctx) => {
  const { text } = ctx.request.body;
  if (typeof text !== 'string') ctx.throw(400, 'text is required.');
  notes.set(ctx.state.user.sub, [...notesOf(ctx.state.user), text]);
  ctx.redirect('/notes');
});
router.get('/notes.txt', (ctx) => {
  ctx.attachment('notes.txt');
  ctx.body = notesOf(ctx.state.user).join('\n');
});

const recentLogin = auth.require({ maxAge: '5m', reauthenticateUrl: '/confirm' });
router.get('/confirm', (ctx) => (ctx.body = confirmPage(ctx.query)));
router.get('/erase', recentLogin, (ctx) => (ctx.body = erasePage(ctx.query)));
router.post('/erase', recentLogin, (ctx) => {
  notes.delete(ctx.state.user.sub);
  ctx.redirect('/notes');
});

const app = new Koa();
app.use(auth.routes());
app.use(open.routes());
app.use(auth.protect({ loginUrl: '/login' }));
app.use(router.routes());

const server = app.listen(port, '127.0.0.1', () => {
  console.log(`listening on http://127.0.0.1:${server.address().port}`);
});
