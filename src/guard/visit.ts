import type { Accepted } from '../tokens/presented.js';
import type { Header } from './headers.js';
import type { Host } from './host.js';
import { type AnyRequest, exactPathOf } from './request.js';

/** A request outside any framework. What the guard would put on the request or the response collects here. */
export interface Visit {
  readonly request: AnyRequest;
  /** What the app's hooks get. */
  readonly context: object;
  readonly headers: Header[];
  status?: number;
  accepted?: Accepted | undefined;
}

export const VISITS: Host<Visit> = {
  requestOf: (visit) => visit.request,
  forHooks: (visit) => visit.context,
  pathOf: (visit) => exactPathOf(visit.request),
  userOf: (visit) => visit.accepted?.claims,
  setUser: (visit, accepted) => (visit.accepted = accepted),
  keepHeaders: (visit, headers) => visit.headers.push(...headers),
  startRefusal(visit, status, headers) {
    visit.status = status;
    visit.headers.push(...headers);
  },
};
