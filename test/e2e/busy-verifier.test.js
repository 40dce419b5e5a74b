// A verifier on TLS whose event loop is blocked nearly all the time.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { makeCertificates, OPENSSL } from '../support/certificates.js';
import { tempFolder } from '../support/folders.js';
import { testWith } from '../support/skipping.js';
import { launchVerifier, startService } from '../support/verifiers.js';
import { eventually } from '../support/waiting.js';

/** Node gives up on a name's first address if that seems slow, and nobody listens on the second. */
const TWO_ADDRESSES = `import dns from 'node:dns';
  const { lookup } = dns;
  const both = [{ address: '127.0.0.1', family: 4 }, { address: '::1', family: 6 }];
  dns.lookup = (name, options, done) => lookup(name, options, name === 'localhost' ? () => done(null, both) : done);`;

testWith(OPENSSL, 'openssl')(
  'a busy verifier reconnects, and does not take its own slowness for an outage',
  async (t) => {
    const { app, auth } = await startService(t, {}, { clock: Date.now });
    const { ca, cert, key } = makeCertificates(tempFolder(t), ['localhost']);
    const server = createServer({ cert: readFileSync(cert), key: readFileSync(key) }, app.callback());
    await once(server.listen(0, '127.0.0.1'), 'listening');
    t.teardown(() => server.close().closeAllConnections());
    const verifier = await launchVerifier(
      t,
      `https://localhost:${server.address().port}`,
      {},
      {
        NODE_EXTRA_CA_CERTS: ca,
        NODE_OPTIONS: `--import=data:text/javascript,${encodeURIComponent(TWO_ADDRESSES)}`,
      },
    );
    const [live, ended] = [await auth.issue({ subject: 'user-1' }), await auth.issue({ subject: 'user-2' })];

    t.is((await verifier.api.get('/busy', ended.access_token)).status, 200);
    server.closeAllConnections();
    await auth.revoke({ subject: 'user-2' });
    await eventually(
      'it has the log again',
      async () => {
        const { status } = await verifier.api.get('/', ended.access_token);
        t.true(status === 401 || status === 503, String(status));
        return status !== 503;
      },
      60_000,
    );
    await eventually(
      'it takes a good token',
      async () => (await verifier.api.get('/', live.access_token)).status === 200,
    );
    t.notRegex(verifier.output.stderr, /Cut off/);
  },
);
