import type { CheckOptions } from '../../guard/check.js';
import type { RoutesOptions } from '../../routes/exchange.js';
import { answering, type Handler, protecting } from '../fetch/handlers.js';
import { messageOfRequest } from '../fetch/request.js';
import { responseOfRefusal } from '../fetch/response.js';
import { onceStarted, type Preparer } from '../fetch/source.js';
import { redirectBelow } from './proxy.js';

/* Route handlers. Next.js has taken `basePath` off their requests, and does not tell them of it. */

export function protectedHandler(
  prepare: Preparer,
  basePath: string,
  handler: Handler,
  options: CheckOptions<Request>,
) {
  return onceStarted(
    prepare((internals) =>
      protecting(internals, handler, options, (request, refusal) =>
        responseOfRefusal(request, redirectBelow(basePath, refusal)),
      ),
    ),
  );
}

export function routeHandlers(prepare: Preparer, basePath: string, options?: RoutesOptions) {
  const handle = onceStarted(
    prepare((internals) => {
      const routes = internals.routes(options);
      return (request: Request) => {
        const req = messageOfRequest(request, undefined);
        return answering(routes, request, Object.assign(req, { originalUrl: basePath + String(req.url) }));
      };
    }),
  );
  return {
    GET: handle,
    HEAD: handle,
    POST: handle,
    PUT: handle,
    PATCH: handle,
    DELETE: handle,
    OPTIONS: handle,
  };
}
