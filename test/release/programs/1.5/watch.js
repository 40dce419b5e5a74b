import assert from 'node:assert/strict';
import { EventEmitter, once } from 'node:events';
import { createTestAuth } from 'retoken/testing';

const { tokenFor, verify, watch, revoke, userChanged, close } = await createTestAuth();

class Socket extends EventEmitter {
  close(reason, code = 1008) {
    this.emit('close', reason, code);
  }
}
async function connect(subject) {
  const socket = new Socket();
  const stop = watch(await verify(await tokenFor(subject)), socket.close.bind(socket));
  return { socket, closed: once(socket.on('close', stop), 'close') };
}

const [ada, bob, eve, gone] = await Promise.all(['ada', 'bob', 'eve', 'gone'].map(connect));
await revoke({ subject: 'ada' });
assert.deepEqual(await ada.closed, ['revoked', 1008]);
await userChanged('bob', { roles: ['admin'] });
assert.deepEqual(await bob.closed, ['changed', 1008]);

gone.socket.close('left');
gone.socket.on('close', () => assert.fail('The watch was stopped.'));
await revoke({ subject: 'gone' });

await close();
assert.deepEqual(await eve.closed, ['unavailable', 1008]);
