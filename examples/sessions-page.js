// The page's half of sessions.ts. `client` is what `createClient` gives.

export async function fetchWithPassword(client, path, init, askForPassword) {
  const response = await client.fetch(path, init);
  const challenge = response.headers.get('WWW-Authenticate');
  if (!challenge?.includes('insufficient_user_authentication')) return response;
  await client.reauthenticate({ password: await askForPassword() });
  return client.fetch(path, init);
}

export function stayConnected(client, url, onMessage) {
  async function connect() {
    // This replaces a token that is no good any more, or signs the page out.
    if (client.user) await client.fetch('/auth/me');
    if (!client.user) return retry();
    const token = await client.accessToken();
    const socket = new WebSocket(url);
    const { sid } = client.user;
    // The next user of this page must not get this one's messages.
    const stop = client.onChange((user) => user?.sid !== sid && socket.close());
    socket.addEventListener('close', stop);
    socket.onopen = () => socket.send(token);
    socket.onmessage = ({ data }) => onMessage(data);
    socket.onclose = retry;
  }
  const retry = () => setTimeout(() => connect().catch(retry), 500 + Math.random() * 1000);
  connect().catch(retry);
}
