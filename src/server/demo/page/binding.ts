import { browserKey, type Client, type ClientOptions } from '../../../browser/index.js';
import { actOn, checked } from './actions.js';
import { byId } from './dom.js';

type Send = (request: Request) => Promise<Response>;

/** An app passes `browserKey()` itself. This offers it only while the switch is on, or to a session that is bound. */
export function switchedKey(mode: string, isBound: () => boolean): ClientOptions['dpop'] {
  const toggle = byId<HTMLInputElement>('bind');
  byId('binding').hidden = mode === 'off';
  if (mode === 'required') toggle.checked = toggle.disabled = true;
  const key = browserKey();
  return {
    open(route) {
      const isLogin = route === 'login' || route === 'register';
      const isWanted = mode === 'required' || (isLogin ? toggle.checked : isBound());
      return isWanted ? key.open(route) : Promise.resolve(undefined);
    },
  };
}

/** Does what someone would who had found the token in a log. */
export function offerReplay(auth: Client, { header = '', scheme = '' }: ClientOptions, send: Send): void {
  const outcome = byId('replayed');
  actOn(byId('replay'), 'click', async () => {
    const headers = { [header]: `${scheme} ${await auth.accessToken()}`.trim() };
    const { ok } = checked(await send(new Request('/auth/me', { headers })));
    outcome.textContent = ok
      ? 'It worked. This token is not bound, so whoever has a copy can use it.'
      : 'Refused with 401. A copy of this token is useless without the key.';
  });

  let sid: string | undefined;
  function show(): void {
    byId('bound').hidden = !auth.user?.cnf;
    if (auth.user?.sid !== sid) outcome.textContent = '';
    sid = auth.user?.sid;
  }
  auth.onChange(show);
  show();
}
