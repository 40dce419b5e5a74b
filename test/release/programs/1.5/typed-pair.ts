// Code that needs what 1.5 added to a pair.
import assert from 'node:assert/strict';
import type { Pair } from 'retoken';
import { createTestAuth } from 'retoken/testing';

const auth = await createTestAuth({ grace: '90s' });
const graceOf = (timing: { grace: number; renewable_for: number }): number => timing.grace;
const pair: Pair = await auth.issue({ subject: 'ada' });
const seconds: number = pair.grace;
assert.equal(seconds, 90);
assert.equal(graceOf(await auth.refresh(pair.refresh_token)), 90);
assert.equal(graceOf(await auth.issue({ subject: 'bob' })), 90);
await auth.close();
