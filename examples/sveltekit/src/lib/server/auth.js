import { configFromEnv, createRetoken } from 'retoken';
import { lazy } from 'retoken/fetch';

export const getAuth = lazy('app', async () => {
  const auth = await createRetoken({ sessionCookie: 'on', ...configFromEnv() });
  process.once('sveltekit:shutdown', () => auth.close());
  return auth;
});
