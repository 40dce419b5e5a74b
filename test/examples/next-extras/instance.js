import { lazy } from 'retoken/fetch';

const getAuth = lazy('app', () => Promise.reject(new Error('None has been started.')));

/** Whether another bundle has started the app's instance. */
export const findInstance = () =>
  getAuth().then(
    () => 'Instance found',
    () => 'Instance missing',
  );
