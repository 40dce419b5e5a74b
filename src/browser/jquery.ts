import type { Client } from './client.js';
import { RetokenError } from './errors.js';
import { type Exchange, exchangeOf, type Reply, resolved, sourceOf } from './exchange.js';

/* The little of jQuery 3 and 4 that is used here, so that its types need not be installed. */

interface AjaxOptions {
  url: string;
  type: string;
  async: boolean;
  crossDomain: boolean;
  hasContent: boolean;
  data?: XMLHttpRequestBodyInit;
  username?: string;
  password?: string;
  mimeType?: string;
  xhrFields?: object;
  xhr(): XMLHttpRequest;
}

type Headers = Record<string, string>;
type Complete = (status: number, statusText: unknown, responses?: object, headers?: string) => void;

interface Transport {
  send(headers: Headers, complete: Complete): void;
  abort(): void;
}

interface JQuery {
  ajaxTransport(dataType: string, choose: (options: never) => never): void;
}

/** Gives `$.ajax` and its shorthands the behaviour of `auth.fetch`. Returns the function that undoes it. */
export function attachJQuery(auth: Client, $: JQuery): () => void {
  const exchange = exchangeOf(auth);
  let attached = true;
  // A transport sits below jQuery's callbacks and events, so none of them sees a 401 that a retry makes good.
  const choose = (options: AjaxOptions): Transport | undefined =>
    attached && exchange.covers(options.url, () => false) ? transportFor(exchange, options) : undefined;
  $.ajaxTransport('+*', choose as never);
  return () => void (attached = false);
}

function transportFor(exchange: Exchange, options: AjaxOptions): Transport {
  const aborting = new AbortController();
  return {
    abort: () => aborting.abort(),
    send(own, complete) {
      let finished: Promise<Reply & { xhr: XMLHttpRequest }> | undefined;
      function attempt(headers: Headers, next?: string): Promise<Reply & { xhr: XMLHttpRequest }> {
        if (finished) return finished;
        const asked = next ? { ...options, url: next, type: 'GET', hasContent: false } : options;
        const xhr = open(asked, { ...own, ...headers });
        const reply = replyTo(xhr, asked.url, aborting.signal);
        xhr.send(asked.hasContent ? asked.data : null);
        // A synchronous request has to end now, so a refresh can only help the next one.
        if (!options.async) {
          finished = reply;
          report(xhr, complete);
        }
        return reply;
      }

      const hasHeader = (name: string): boolean =>
        Object.keys(own).some((other) => other.toLowerCase() === name.toLowerCase());
      const request = {
        url: resolved(options.url).href,
        method: options.type,
        signal: aborting.signal,
        isSync: !options.async,
      };
      (exchange.covers(options.url, hasHeader) ? exchange.run(attempt, request) : attempt({})).then(
        ({ xhr }) => report(xhr, complete),
        (error: unknown) => complete(-1, error),
      );
      if (options.async || finished) return;
      aborting.abort();
      complete(
        -1,
        new RetokenError(
          'invalid_request',
          'A bound token cannot be sent with async: false, since a proof takes time.',
        ),
      );
    },
  };
}

function open(options: AjaxOptions, headers: Headers): XMLHttpRequest {
  const xhr = options.xhr();
  xhr.open(options.type, options.url, options.async, options.username, options.password);
  Object.assign(xhr, options.xhrFields);
  if (options.mimeType) xhr.overrideMimeType(options.mimeType);
  const all = { ...(!options.crossDomain && { 'X-Requested-With': 'XMLHttpRequest' }), ...headers };
  for (const [name, value] of Object.entries(all)) xhr.setRequestHeader(name, value);
  return xhr;
}

function replyTo(
  xhr: XMLHttpRequest,
  url: string,
  signal: AbortSignal,
): Promise<Reply & { xhr: XMLHttpRequest }> {
  signal.throwIfAborted();
  signal.addEventListener('abort', () => xhr.abort());
  // Asking for a header that CORS does not expose would put an error on the console.
  const get = (name: string): string | null =>
    `\n${xhr.getAllResponseHeaders()}`.includes(`\n${name.toLowerCase()}:`)
      ? xhr.getResponseHeader(name)
      : null;
  return new Promise((resolve) => {
    xhr.addEventListener('loadend', () =>
      resolve({ xhr, status: xhr.status, headers: { get }, ...sourceOf(url, xhr.responseURL) }),
    );
  });
}

function report(xhr: XMLHttpRequest, complete: Complete): void {
  const isText = ['', 'text'].includes(xhr.responseType);
  const body = isText ? { text: xhr.responseText } : { binary: xhr.response as unknown };
  complete(xhr.status, xhr.statusText, xhr.status ? body : undefined, xhr.getAllResponseHeaders());
}
