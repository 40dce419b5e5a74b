import { type Client, type ClientOptions, createClient, type Credentials } from '../../../browser/index.js';
import { act, actOn, checked } from './actions.js';
import { offerReplay, switchedKey } from './binding.js';
import { byId, notify } from './dom.js';
import { listenForEnd } from './events.js';
import { forgetRequests, loggingFetch } from './requests.js';
import { showSessions } from './sessions.js';
import { drawTimeline, type Lifetimes } from './timeline.js';

interface DemoSettings {
  client: ClientOptions & { renewalHeader: string };
  lifetimes: Lifetimes;
  canRegister: boolean;
  dpop: string;
  now: number;
}

const ACTIVE_PAUSE_MS = 4000;

function offerLogin(auth: Client, canRegister: boolean): void {
  const form = byId<HTMLFormElement>('credentials');
  if (!canRegister) for (const id of ['register', 'register-hint']) byId(id).remove();
  actOn(form, 'submit', ({ submitter }) => {
    const credentials = Object.fromEntries(new FormData(form)) as unknown as Credentials;
    return (submitter?.id === 'register' ? auth.register : auth.login)(credentials);
  });
  // What was typed must not wait for the next person. A page in the back/forward cache may miss a whole session.
  auth.onChange(() => form.reset());
  addEventListener('pagehide', () => form.reset());
}

function offerActions(auth: Client): void {
  const callApi = (): Promise<Response> => auth.fetch('/auth/me').then(checked);
  byId('call').addEventListener('click', () => void act(callApi));
  const actions = {
    reload: () => showSessions(auth),
    logout: () => auth.logout(),
    everywhere: () => auth.logout({ scope: 'all' }),
  };
  for (const [id, action] of Object.entries(actions)) actOn(byId(id), 'click', action);
  setInterval(() => {
    if (auth.user && byId<HTMLInputElement>('active').checked) void act(callApi);
  }, ACTIVE_PAUSE_MS);
}

function showUser(auth: Client): void {
  const { user } = auth;
  byId('welcome').hidden = !!user;
  for (const id of ['account', 'token', 'sessions']) byId(id).hidden = !user;
  byId('name').textContent = user?.name ?? '';
  byId('session-list').replaceChildren();
  byId<HTMLInputElement>('active').checked = false;
  byId(user ? 'call' : 'username').focus();
  if (user) void act(() => showSessions(auth));
}

function followSession(auth: Client): void {
  let sid = auth.user?.sid;
  auth.onChange((user) => {
    if (user?.sid === sid) return;
    sid = user?.sid;
    if (user) forgetRequests();
    showUser(auth);
    if (!user) notify('You are signed out, in every tab.');
  });
  showUser(auth);
}

function animateTimeline(auth: Client, { lifetimes, now }: DemoSettings): void {
  const serviceIsAhead = now - Date.now();
  const draw = (): void => {
    if (auth.user) drawTimeline(auth.user, lifetimes, Date.now() + serviceIsAhead);
  };
  auth.onChange(draw);
  setInterval(draw, 100);
  draw();
}

void act(async () => {
  const settings = (await checked(await fetch('/demo/settings.json')).json()) as DemoSettings;
  const send = loggingFetch(settings.client.renewalHeader);
  const dpop = switchedKey(settings.dpop, () => !!auth.user?.cnf);
  const auth: Client = createClient({ ...settings.client, fetch: send, dpop });
  offerLogin(auth, settings.canRegister);
  offerActions(auth);
  offerReplay(auth, settings.client, send);
  followSession(auth);
  listenForEnd(auth);
  animateTimeline(auth, settings);
});
