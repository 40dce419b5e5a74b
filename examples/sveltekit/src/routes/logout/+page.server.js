import { redirect } from '@sveltejs/kit';
import { getAuth } from '../../lib/server/auth.js';

export const actions = {
  async default({ request, locals }) {
    const auth = await getAuth();
    locals.authHeaders = (await auth.cookies.logout(request)).headers;
    redirect(303, '/');
  },
};
