import { byId, element } from './dom.js';

const MAX_ROWS = 100;

/** A `fetch` for the client that lists each request on the page. */
export function loggingFetch(
  renewalHeader: string,
): (request: Request, init?: RequestInit) => Promise<Response> {
  return async (request, init) => {
    const response = await fetch(request, init).catch((error: unknown) => {
      if (!init?.signal?.aborted) addRow(request, element('b', 'expired', 'no answer'));
      throw error;
    });
    const status = element('b', response.ok ? 'fresh' : 'expired', String(response.status));
    addRow(request, status, ...remarksOn(response, renewalHeader));
    return response;
  };
}

/** Drops the requests of earlier sessions. If this tab has just logged in, that one stays. */
export function forgetRequests(): void {
  const log = byId('log');
  log.replaceChildren(...log.querySelectorAll('li:first-child:has(.login)'));
}

function remarksOn({ ok, status, url, headers }: Response, renewalHeader: string): HTMLElement[] {
  const tag = (tone: string, text: string): HTMLElement[] => [element('span', `tag ${tone}`, text)];
  const isRefresh = url.endsWith('/auth/refresh');
  const isLogin = /\/auth\/(login|register)$/.test(url);
  if (headers.has(renewalHeader)) return tag('renew', `${renewalHeader}: a new access token`);
  if (ok && isRefresh) return tag('grace', 'Refresh: a new pair');
  if (ok && isLogin) return tag('fresh login', 'A new session');
  if (headers.has('DPoP-Nonce')) return tag('renew', 'A nonce, to sign with the key');
  if (status !== 401 || isLogin) return [];
  if (isRefresh) return tag('expired', 'The session has ended');
  return tag('expired', headers.has('Token-Expired') ? 'Token expired' : 'Token refused');
}

function addRow({ method, url }: Request, ...outcome: HTMLElement[]): void {
  const log = byId('log');
  const time = element('small', '', new Date().toLocaleTimeString());
  log.prepend(element('li', '', time, element('code', '', `${method} ${new URL(url).pathname}`), ...outcome));
  log.children[MAX_ROWS]?.remove();
  byId('requests').hidden = false;
}
