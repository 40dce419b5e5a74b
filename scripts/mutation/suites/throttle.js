import '../../../test/accounts/throttle.test.js';
import '../../../test/accounts/authenticate.test.js';
import '../../../test/accounts/many-addresses.test.js';
