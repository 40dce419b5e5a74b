import type { Milliseconds } from '../../base/time.js';
import { type Instant, timeBetween } from '../../base/timing.js';
import { type Event, LEASE, NEVER, type State, type Step } from './machine-state.js';

import * as reading from './machine-reading.js';
import * as waiting from './machine-waiting.js';

/* Following the log, as pure functions of state, event and time. The I/O and the timer are in machine-runner.ts. */

/** A busy machine is stepped at least once a poll. A longer gap means that the process was stopped, or blocked. */
const PAUSE = 750;

/** The next state, and what to do on the way to it. */
export function step(before: State, event: Event, now: Instant): Step {
  const next: Step = { state: { ...before, steppedAt: now }, effects: [], now };
  // On waking, timers fire before sockets are read, so a read that was under way fails although the source is well.
  if (hasSlept(before, now)) reading.forgetFailures(next.state);
  handle(next, event);
  waiting.waitOn(next);
  reading.recordIfDue(next);
  reading.readIfDue(next);
  return next;
}

function handle(next: Step, event: Event): void {
  const { state } = next;
  switch (event.type) {
    case 'time passed':
      return;
    case 'start':
      return void (state.role = 'following');
    case 'stop':
      return void Object.assign(state, { role: 'stopped', leasedAt: NEVER, underWay: [] });
    case 'announced':
      return reading.wantRead(state, true);
    case 'read wanted':
      return reading.wantRead(state);
    case 'page came':
      return reading.onPage(next, event.read, event.page);
    case 'read failed':
      return reading.onReadFailed(next, event.read, event.isRebuff);
    case 'record ended':
      return void (state.isRecording = false);
    case 'wait wanted':
      return void (state.tickets = { ...state.tickets, issued: state.tickets.issued + 1 });
    case 'roll call ended':
      return waiting.onRollCallEnded(next, event.roll);
    case 'confirmed':
      return waiting.onConfirmed(next, event.follower, event.position);
    case 'strike ended':
      return waiting.release(state, event.ticket);
  }
}

/** When the machine must be told that time has passed. */
export function nextStepAt(state: State): Milliseconds {
  const due = Math.min(reading.nextReadAt(state), reading.nextRecordAt(state), waiting.nextWaitStepAt(state));
  return due < Infinity ? Math.min(due, state.steppedAt.monotonic + reading.POLL) : due;
}

function hasSlept({ steppedAt }: State, now: Instant): boolean {
  return timeBetween(steppedAt, now) > PAUSE;
}

/** Why the process cannot learn of revocations just now, if it cannot. */
export type Obstacle = 'stopped' | 'unknown entry' | 'cut off';

export function obstacleIn(state: State, now: Instant): Obstacle | undefined {
  if (state.role === 'stopped') return 'stopped';
  if (state.unknownKind !== undefined) return 'unknown entry';
  return reading.isCutOff(state) && !hasSlept(state, now) ? 'cut off' : undefined;
}

/** Whether no revocation that this process lacks can have returned by this time. It is asked at every request. */
export function isLeased({ leasedAt }: State, monotonic: Milliseconds, wall: Milliseconds): boolean {
  return monotonic - leasedAt.monotonic < LEASE && wall - leasedAt.wall < LEASE;
}

/** Someone needs what the log held when they asked. */
export interface Ask {
  at: Instant;
  /** The first read that began after it. */
  read: number;
  until: Milliseconds;
  /** Given for a token's check, which needs only the revocations that had returned, and takes less in an outage. */
  staleLimit?: Milliseconds;
}

export function answerTo(ask: Ask, state: State, now: Instant): 'go on' | 'wait' | 'too late' | Obstacle {
  const { at, staleLimit } = ask;
  const { latest } = state;
  const obstacle = obstacleIn(state, now);
  if (obstacle && obstacle !== 'cut off') return obstacle;
  if (latest && latest.id >= ask.read) return 'go on';
  // The lease may have run out by now. With a slow source it always has, and still it spares most of a wait.
  if (staleLimit !== undefined && isLeased(state, at.monotonic, at.wall)) return 'go on';
  if (!obstacle) return now.monotonic < ask.until ? 'wait' : 'too late';
  return staleLimit !== undefined &&
    latest &&
    !state.isRebuffed &&
    timeBetween(latest.began, now) <= staleLimit
    ? 'go on'
    : obstacle;
}
