import '../../../test/accounts/pace.test.js';
import '../../../test/accounts/queue.test.js';
import '../../../test/accounts/turns.test.js';
