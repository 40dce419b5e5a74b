// The quick tests of that code, in one process, since they are run again for each mutant.
import '../../test/sessions/renewal.test.js';
import '../../test/sessions/refresh.test.js';
import '../../test/tokens/access-token.test.js';
import '../../test/revocation/revoke.test.js';
import '../../test/sessions/lifetimes.test.js';
import '../../test/sessions/decisions.test.js';
import '../../test/revocation/cache.test.js';
import '../../test/revocation/keys.test.js';
import '../../test/tokens/secret.test.js';
