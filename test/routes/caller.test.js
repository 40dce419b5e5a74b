import test from 'ava';
import { startApp } from '../support/app.js';

test("a route acts for the token's user, whatever onVerified puts in ctx.state.user", async (t) => {
  const { auth, api } = await startApp(t, {
    onVerified: (user, ctx) => void (ctx.state.user = { id: user.sub, roles: [] }),
  });
  const [own, other] = [await auth.issue({ subject: 'user-1' }), await auth.issue({ subject: 'user-2' })];
  const token = own.access_token;

  const { items } = (await api.get('/auth/sessions', token)).body;
  t.deepEqual(
    items.map(({ id, current }) => [id, current]),
    [[own.session_id, true]],
  );
  t.deepEqual((await api.get('/auth/me', token)).body, { id: 'user-1', roles: [] });
  t.is((await api.get('/', other.access_token)).status, 200);
});
