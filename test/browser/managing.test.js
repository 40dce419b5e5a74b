import { call, DEMO, nameIn, PAST_GRACE, startScene, test } from '../support/browser.js';

for (const storage of ['local', 'cookie']) {
  test(`a route that wants the password again gets it, with no refresh [${storage}]`, async (t) => {
    const {
      tab,
      clock,
      open,
      count,
      interfere,
      auth: service,
    } = await startScene(t, { client: { storage } });
    const [protect, recent] = [service.protect(), service.require({ maxAge: '5m' })];
    interfere('/account', (ctx) => protect(ctx, () => recent(ctx, async () => void (ctx.status = 204))));
    const reauthenticate = (password) =>
      tab.evaluate(
        (password) =>
          auth.reauthenticate({ password }).then(
            ({ name }) => name,
            ({ code }) => code,
          ),
        password,
      );
    const other = await open();
    const before = await other.evaluate(() => auth.user.auth_time);
    const refreshes = count('/auth/refresh');

    clock.advance('6m');
    t.is(await call(tab, '/account', 'DELETE'), 401);
    t.is(await reauthenticate('a wrong password'), 'forbidden');
    t.deepEqual(
      [count('/account'), count('/auth/reauthenticate'), count('/auth/refresh')],
      [1, 1, refreshes],
    );

    t.is(await reauthenticate(DEMO.password), 'demo');
    t.is(await call(tab, '/account', 'DELETE'), 204);
    await other.waitForFunction((before) => auth.user.auth_time > before, before, { polling: 25 });
    t.is(await call(other, '/account', 'DELETE'), 204);

    clock.advance(PAST_GRACE);
    t.is(await reauthenticate(DEMO.password), 'demo');
    t.is(await call(tab, '/account', 'DELETE'), 204);
  });

  test(`signing the other devices out leaves this one signed in [${storage}]`, async (t) => {
    const { tab, api, reload } = await startScene(t, { client: { storage } });
    const phone = await api.login();
    await tab.evaluate(() => auth.logout({ scope: 'others' }));
    t.is((await api.me(phone.access_token)).error, 'token_revoked');
    await reload();
    t.is(await call(tab), 200);
  });
}

test('a cookie that is not to be remembered ends with the browser, also after a refresh', async (t) => {
  const { tab, profile, reload } = await startScene(t, { client: { storage: 'cookie' } });
  const lasting = async () => (await profile.cookies()).map(({ expires }) => expires > 0);
  t.deepEqual(await lasting(), [true, true]);

  await tab.evaluate((demo) => auth.login({ ...demo, remember: false }), DEMO);
  t.deepEqual(await lasting(), [false, false]);
  await reload();
  t.is(await nameIn(tab), 'demo');
  t.deepEqual(await lasting(), [false, false]);
});
