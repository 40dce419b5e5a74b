import { fail, redirect } from '@sveltejs/kit';
import { RetokenError } from 'retoken';
import { getAuth } from '../../lib/server/auth.js';

export const actions = {
  async default({ request, url, locals, getClientAddress }) {
    const { username, password } = Object.fromEntries(await request.formData());
    const auth = await getAuth();
    try {
      const login = await auth.cookies.login({ username, password, ip: getClientAddress() }, request);
      locals.authHeaders = login.headers;
    } catch (error) {
      if (error instanceof RetokenError) return fail(error.status, { message: error.message });
      throw error;
    }
    // Anybody can write a link, so follow only a path of this site.
    const next = url.searchParams.get('next') ?? '';
    redirect(303, /^\/(?![/\\])[!-~]*$/.test(next) ? next : '/');
  },
};
