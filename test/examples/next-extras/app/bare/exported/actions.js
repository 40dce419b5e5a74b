'use server';
import { forNext } from 'retoken/next';

function neverStarted() {
  throw new Error('A call has got through.');
}
// Not the example's `auth`, whose calls other tests need.
const auth = forNext(neverStarted);

export const { issue, reauthenticate, impersonate } = auth;
