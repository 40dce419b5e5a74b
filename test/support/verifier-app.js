// A process with a verifier, whose options are its argument. It answers with the user, but for these paths:
//   /watch    starts to watch the user's session
//   /busy     blocks the process from now on, in slices of 700 ms
//   /heard    the reasons that watchers have been given, by session; it needs no token
//   /calls    the paths of the requests that this process has sent since it was last asked; nor does this
import { subscribe } from 'node:diagnostics_channel';
import Koa from 'koa';
import { createVerifier } from 'retoken/verifier';

const heard = {};
const calls = [];
subscribe('http.client.request.start', ({ request }) => calls.push(request.path));
const verifier = await createVerifier(JSON.parse(process.argv[2]));

function block() {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 700);
  setImmediate(block);
}

const server = new Koa()
  .use(verifier.protect({ except: ['/heard', '/calls'] }))
  .use((ctx) => {
    const { user } = ctx.state;
    if (ctx.path === '/busy') setImmediate(block);
    if (ctx.path === '/watch') verifier.watch(user, (reason) => (heard[user.sid] = reason));
    ctx.body = ctx.path === '/calls' ? calls.splice(0) : ctx.path === '/heard' ? heard : user;
  })
  .listen(0, '127.0.0.1', () => console.log(`listening on http://127.0.0.1:${server.address().port}`));
