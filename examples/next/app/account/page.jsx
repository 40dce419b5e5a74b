import { auth } from '../../auth.js';

export default async function Account() {
  const user = await auth.requireUser({ maxAge: '5m' });
  return <h1>Account of {user.name}</h1>;
}
