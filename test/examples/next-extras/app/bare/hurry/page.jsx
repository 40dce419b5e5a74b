import { auth } from '../../../auth.js';

export const dynamic = 'force-dynamic';

export default function Hurry() {
  auth.requireUser();
  return <h1>Secrets</h1>;
}
