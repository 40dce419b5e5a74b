import { redirect } from '@sveltejs/kit';
import { building } from '$app/environment';
import { forFetch } from 'retoken/fetch';
import { getAuth } from './lib/server/auth.js';

const OPEN_ROUTES = ['/', '/login', '/logout', '/auth/[...path]'];

const guarded = forFetch(getAuth).protect(
  async (request, { user }, { event, resolve }) => {
    if (!user && !OPEN_ROUTES.includes(event.route.id))
      redirect(303, `/login?next=${encodeURIComponent(event.url.pathname + event.url.search)}`);

    Object.assign(event.locals, { user, authHeaders: [] });
    const response = await resolve(event);
    for (const [name, value] of event.locals.authHeaders) response.headers.append(name, value);
    return response;
  },
  { optional: true },
);

export const handle = (input) =>
  building ? input.resolve(input.event) : guarded(input.event.request, input);
