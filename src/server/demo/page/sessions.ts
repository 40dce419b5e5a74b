import type { Client } from '../../../browser/index.js';
import { actOn, checked } from './actions.js';
import { byId, element } from './dom.js';

interface Session {
  id: string;
  created_at: string;
  ip: string | null;
  user_agent: string | null;
  current: boolean;
}

type Page = { items: Session[]; data?: Page };

/** Loads and shows the list. It is never polled, since each request would renew the token that is being watched. */
export async function showSessions(auth: Client): Promise<void> {
  const sid = auth.user?.sid;
  const response = await auth.fetch('/auth/sessions?limit=1000');
  if (auth.user?.sid !== sid) return;
  if (!checked(response).ok) throw new Error('The sessions could not be loaded.');
  const page = (await response.json()) as Page;
  const sessions = (page.data ?? page).items.sort((a, b) => a.created_at.localeCompare(b.created_at));
  byId('session-list').replaceChildren(...sessions.map((session) => rowOf(auth, session)));
}

function rowOf(auth: Client, { id, created_at, ip, user_agent, current }: Session): HTMLElement {
  const about = element(
    'div',
    '',
    element('bdi', '', deviceOf(user_agent ?? 'Unknown device')),
    ...(current ? [' ', element('span', 'tag fresh', 'current')] : []),
    element('small', '', `Since ${new Date(created_at).toLocaleString()}${ip ? `, from ${ip}` : ''}`),
  );
  about.id = `session-${id}`;
  const end = element('button', '', 'End this one');
  end.setAttribute('aria-describedby', about.id);
  actOn(end, 'click', async () => {
    const response = await auth.fetch(`/auth/sessions/${id}`, { method: 'DELETE' });
    // One that has ended meanwhile just leaves the list.
    if (response.status !== 404) checked(response);
    byId('reload').focus();
    if (auth.user) await showSessions(auth);
  });
  return element('li', '', about, end);
}

/** Browsers name several others beside themselves, so the order of these lists matters. */
function deviceOf(userAgent: string): string {
  const find = (...names: string[]): string | undefined => names.find((name) => userAgent.includes(name));
  const browser = find('Firefox', 'Edg', 'Chrome', 'Safari')?.replace('Edg', 'Edge');
  const system = find('Android', 'iPhone', 'iPad', 'Windows', 'Mac', 'Linux');
  return browser && system ? `${browser} on ${system}` : userAgent;
}
