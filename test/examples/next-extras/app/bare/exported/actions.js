'use server';
import { forNext } from 'retoken/next';
import { lazy } from 'retoken/fetch';

// Not the example's `auth`, whose calls other tests need.
export const { issue, reauthenticate } = forNext(
  lazy('app', () => Promise.reject(new Error('Not started.'))),
);
