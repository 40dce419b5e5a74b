import { auth } from '../auth.js';

export default async function Home() {
  const user = await auth.getUser();
  return <h1>Hello, {user?.name ?? 'guest'}</h1>;
}
