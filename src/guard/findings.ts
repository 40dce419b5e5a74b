import type { RetokenError } from '../base/errors.js';
import type { User } from '../tokens/presented.js';
import type { Guard } from './guard.js';
import type { Host } from './host.js';
import { tokenMissing } from './token-source.js';

/** What one `protect()` made of a request that it let through, for a `require()` further down. */
interface Finding {
  guard: Guard;
  user?: User;
  /** Why there is no user, so that a client can be told to refresh. */
  refusal?: RetokenError;
  /** Where that `protect()` would have sent a guest. */
  loginUrl?: string;
  earlier: Finding | undefined;
}

const LATEST = Symbol('latest finding');
type Holder = { [LATEST]?: Finding };

export function noteFinding(
  guard: Guard,
  context: Holder,
  user: User | undefined,
  refusal?: RetokenError,
  loginUrl?: string,
): void {
  context[LATEST] = { guard, user, refusal, loginUrl, earlier: context[LATEST] };
}

export function loginUrlOf(context: Holder): string | undefined {
  return findingsOf(context).find(({ loginUrl }) => loginUrl)?.loginUrl;
}

/** The latest first. */
function findingsOf(context: Holder): Finding[] {
  const findings = [];
  for (let one = context[LATEST]; one; one = one.earlier) findings.push(one);
  return findings;
}

/** The user whom a `require()` of `guard` judges, or why there is none. */
export function userToJudge<C extends object>(guard: Guard, host: Host<C>, context: C): User | RetokenError {
  const findings = findingsOf(context);
  const own = findings.find((finding) => finding.guard === guard);
  // In Koa, that is whatever the app has made of `ctx.state.user`.
  const shown = host.userOf(context);
  const admitter = findings.find(({ user }) => user)?.guard;
  const isOthers = admitter !== undefined && admitter !== guard;
  const user = own && isOthers ? own.user : shown;

  const mistake = own ? standIn(own, user) : withoutOwnProtect(findings, user, admitter);
  if (mistake) guard.warnOnce({}, mistake);
  return user ?? (own ?? findings[0])?.refusal ?? tokenMissing(guard.settings);
}

function standIn({ refusal }: Finding, user: Partial<User> | undefined): string | undefined {
  if (!refusal || !user || user.sub !== undefined) return undefined;
  return (
    'require() takes what the app has put in ctx.state.user for a signed-in user, although protect() found none. ' +
    'If that stands for guests, keep it elsewhere. If it is a user, give it a sub.'
  );
}

function withoutOwnProtect([latest]: Finding[], user: User | undefined, admitter: Guard | undefined) {
  if (!user)
    return latest
      ? undefined
      : 'require() has refused a request whose token nobody checked. Mount protect() before require().';
  if (!admitter)
    return (
      'require() takes what other middleware has put in ctx.state.user for a signed-in user, and nobody has checked a token. ' +
      'If that may be a stand-in for guests, keep it elsewhere. Mount protect() before require().'
    );
  return admitter.isStandIn
    ? undefined
    : "require() judges a user whom another instance has admitted. Mount this instance's protect() before its require().";
}
