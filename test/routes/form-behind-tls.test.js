import test from 'ava';
import { startApp } from '../support/app.js';

test('a browser with no Sec-Fetch-Site stays on HTTPS when a proxy has ended TLS unannounced', async (t) => {
  const { api } = await startApp(t, { sessionCookie: 'on' });
  const Origin = api.url.replace('http:', 'https:');
  const { headers } = await api.send('POST', '/auth/form/logout', {
    form: { next: '/bye' },
    headers: { Origin },
  });
  t.is(new URL(headers.get('Location'), Origin).href, `${Origin}/bye`);
});
