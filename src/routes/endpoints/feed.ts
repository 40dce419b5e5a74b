import type { Server } from 'node:net';
import type { z } from 'zod';
import { type AnswerOf, type CallName, CALLS, type RequestOf } from '../../revocation/feed/protocol.js';
import type { Feed } from '../../revocation/feed/server.js';
import {
  checkFor,
  renewFor,
  retireFor,
  sessionsFor,
  termsOf,
  tokenOfCookieFor,
} from '../../sessions/check/for-verifiers.js';
import { type Exchange, type Route, route, type RouteParts } from '../route.js';

/** The routes that `VERIFIER_KEY` turns on. */
export function feedRoutes(parts: RouteParts): Route[] {
  return parts.feed ? routesOf(parts, parts.feed) : [];
}

function routesOf(parts: RouteParts, feed: Feed): Route[] {
  const terms = termsOf(parts);
  const cookieRoute = feedRoute('cookie', 'Get the access token of a session cookie', async (request) => ({
    ...(await tokenOfCookieFor(parts, request)),
    terms,
  }));
  return [
    feedRoute(
      'follow',
      'Confirm a position in the revocation log, and get what follows it',
      async (request) => ({
        ...(await feed.follow(request)),
        time: parts.clock(),
        terms,
      }),
    ),
    feedRoute('leave', 'Stop following', ({ id }) => feed.leave(id).then(() => ({}))),
    feedRoute('terms', 'Get the issuer and the lifetimes', () => Promise.resolve({ terms })),
    feedRoute('renew', "Get a token's successor", (request) => renewFor(parts, request)),
    feedRoute('retire', 'Start retiring a renewed token', (request) => retireFor(parts, request)),
    feedRoute('check', 'Have the service judge a token', async (request) => ({
      ...(await checkFor(parts, request)),
      terms,
    })),
    ...(parts.guard.cookie ? [cookieRoute] : []),
    feedRoute('sessions', 'Get the deadlines of watched sessions', (request) => sessionsFor(parts, request)),
  ];
}

function feedRoute<Name extends CallName>(
  name: Name,
  summary: string,
  answer: (request: RequestOf<Name>) => Promise<AnswerOf<Name>>,
): Route {
  const { path, request, answer: response } = CALLS[name];
  return route({
    method: 'POST',
    path,
    summary,
    dialect: 'plain',
    access: 'verifier',
    body: request as z.ZodType as z.ZodType<RequestOf<Name>>,
    response,
    async handle(call) {
      try {
        return { ...(await answer(call.body)), nonce: call.body.nonce };
      } finally {
        closeIfStopping(call);
      }
    },
  });
}

/** A verifier's connection is never idle, so `server.close()` would wait for it for ever. */
function closeIfStopping({ ctx, headers }: Exchange): void {
  const { server } = ctx.req.socket as { server?: Server };
  if (server?.listening === false && ctx.req.httpVersionMajor === 1) headers.push(['Connection', 'close']);
}
