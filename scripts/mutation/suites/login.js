import '../../../test/accounts/authenticate.test.js';
import '../../../test/library/users-elsewhere.test.js';
import '../../../test/accounts/login.test.js';
import '../../../test/accounts/overtaken.test.js';
import '../../../test/accounts/throttle.test.js';
import '../../../test/accounts/import.test.js';
import '../../../test/accounts/turns.test.js';
