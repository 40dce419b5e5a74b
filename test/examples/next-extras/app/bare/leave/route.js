import { auth } from '../../../auth.js';

// A mistake: a GET that logs out.
export async function GET() {
  await auth.logout();
  return new Response('Gone');
}
