import { configFromEnv, createRetoken } from 'retoken';
import { lazy } from 'retoken/fetch';
import { forNext } from 'retoken/next';

const getAuth = lazy('app', () => createRetoken({ sessionCookie: 'on', ...configFromEnv() }));
export const auth = forNext(getAuth, { loginUrl: '/login', reauthenticateUrl: '/confirm' });
