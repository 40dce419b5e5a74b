import assert from 'node:assert/strict';
import { createTestAuth } from 'retoken/testing';

const auth = await createTestAuth({ reuseWindow: '1s', logLevel: 'silent' });

class Trail {
  events = [];
  async add(event, source = 'retoken') {
    this.events.push({ ...event, source });
  }
}
const trail = new Trail();
const stop = auth.on('*', trail.add.bind(trail));
const thefts = [];
auth.on('theft_detected', ({ session_id }) => thefts.push(session_id));
auth.on('login', () => {
  throw new Error('A listener that fails stops nothing.');
});

await auth.issue({ subject: 'user-1' });
await auth.revoke({ subject: 'user-1', reason: 'lost phone' });
stop();

const stolen = await auth.issue({ subject: 'user-2' });
await auth.refresh(stolen.refresh_token);
auth.advance('1m');
await assert.rejects(auth.refresh(stolen.refresh_token), { code: 'invalid_grant' });

assert.deepEqual(thefts, [stolen.session_id]);
assert.deepEqual(
  trail.events.map(({ type, subject, actor, source }) => [type, subject, actor, source]),
  [
    ['login', 'user-1', 'app', 'retoken'],
    ['session_ended', 'user-1', 'app', 'retoken'],
  ],
);
assert.equal(trail.events[1].reason, 'lost phone');
assert.match(trail.events[0].at, /^\d{4}-.*Z$/);
await auth.close();
