import { auth } from '../../../auth.js';

export default async function Staff() {
  const user = await auth.requireUser({ role: 'staff' });
  return <h1>Salaries for {user.name}</h1>;
}
