// The page's half of sessions.ts. `auth` is a client from `retoken/browser`.

export async function fetchWithPassword(auth, path, init, askForPassword) {
  const response = await auth.fetch(path, init);
  const challenge = response.headers.get('WWW-Authenticate');
  if (!challenge?.includes('insufficient_user_authentication')) return response;
  await auth.reauthenticate({ password: await askForPassword() });
  return auth.fetch(path, init);
}

export function stayConnected(auth, url, onMessage) {
  async function connect() {
    // This replaces a token that is no good any more, or signs the page out.
    await auth.fetch('/auth/me');
    if (!auth.user) return;
    const token = await auth.accessToken();
    const socket = new WebSocket(url);
    socket.onopen = () => socket.send(token);
    socket.onmessage = ({ data }) => onMessage(data);
    socket.onclose = retry;
  }
  const retry = () => setTimeout(() => connect().catch(retry), 500 + Math.random() * 1000);
  connect().catch(retry);
}
