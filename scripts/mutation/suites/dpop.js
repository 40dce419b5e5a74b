import '../../../test/dpop/proofs.test.js';
import '../../../test/dpop/sessions.test.js';
import '../../../test/dpop/copies.test.js';
import '../../../test/dpop/elsewhere.test.js';
