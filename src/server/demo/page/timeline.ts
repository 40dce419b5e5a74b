import type { User } from '../../../browser/index.js';
import { byId } from './dom.js';

/** The service's settings, in milliseconds. */
export interface Lifetimes {
  renewWithin: number;
  grace: number;
  clockSkew: number;
}

/** Shows where the token stands at `now`, by the service's clock. Each phase gets a quarter of the track. */
export function drawTimeline(user: User, lifetimes: Lifetimes, now: number): void {
  const life = (user.exp - user.iat) * 1000;
  const age = Math.max(0, now - user.iat * 1000);
  const lastChance = life + Math.max(lifetimes.grace, lifetimes.clockSkew);
  const starts = [0, Math.max(0, life - lifetimes.renewWithin), life, lastChance];
  const current = starts.findLastIndex((start) => age >= start);

  for (const [phase, item] of [...byId('phases').children].entries()) {
    const [start = 0, end] = starts.slice(phase);
    item.ariaCurrent = phase === current ? 'step' : null;
    setText(item.querySelector('small'), end === undefined ? `after ${spell(start)}` : `until ${spell(end)}`);
  }
  const [start = 0, end = start + life] = starts.slice(current);
  byId('marker').style.left = `${String(25 * (current + Math.min(1, (age - start) / (end - start))))}%`;
  // The middle of a `jti` counts the tokens of a session.
  setText(byId('serial'), `no. ${user.jti.split('.')[1] ?? ''} of this session`);
  setText(
    byId('countdown'),
    age < life ? `Expires in ${spell(life - age)}` : `Expired ${spell(age - life)} ago`,
  );
}

function spell(ms: number): string {
  const seconds = Math.ceil(ms / 1000);
  if (seconds <= 180) return `${String(seconds)} s`;
  return seconds <= 3 * 3600
    ? `${String(Math.round(seconds / 60))} min`
    : `${String(Math.round(seconds / 3600))} h`;
}

function setText(node: Element | null, text: string): void {
  if (node && node.textContent !== text) node.textContent = text;
}
