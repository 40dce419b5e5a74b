import { VERIFIER_KEY } from '../support/app.js';
import { newProfile, test } from '../support/browser.js';
import { startServiceApp } from '../support/service-app.js';

for (const [place, settings] of [
  ['Authorization', {}],
  ['a header of its own', { header: 'X-Token', scheme: '' }],
]) {
  test(`Swagger UI's Authorize dialog opens on the access token, when that goes in ${place}`, async (t) => {
    const { api } = await startServiceApp(t, { verifierKey: VERIFIER_KEY, ...settings });
    const page = await (await newProfile(t)).newPage();
    page.setDefaultTimeout(120_000);
    await page.goto(`${api.url}/docs`);

    const button = page.getByRole('button', { name: 'Authorize', exact: true });
    const padlock = page.locator('#operations-admin-getAdminUsers .authorization__btn');
    for (const opener of [button, padlock, button]) {
      await opener.click();
      const first = page.locator('.auth-container').first();
      t.regex(await first.innerText(), /^accessToken/);
      const field = await first.locator('input').evaluate((input) => {
        const { x, y, width, height } = input.getBoundingClientRect();
        return {
          isFocused: input.ownerDocument.activeElement === input,
          isInView: input.ownerDocument.elementFromPoint(x + width / 2, y + height / 2) === input,
          scrolledBy: input.closest('.modal-ux-content').scrollTop,
        };
      });
      t.deepEqual(field, { isFocused: true, isInView: true, scrolledBy: 0 });
      await page.locator('.close-modal').click();
    }
  });
}
