import { auth } from '../../../auth.js';

export default async function Render() {
  await auth.logout();
  return <h1>Goodbye</h1>;
}
