import '../../../test/tokens/claims.test.js';
import '../../../test/library/users-elsewhere.test.js';
import '../../../test/sessions/decisions.test.js';
