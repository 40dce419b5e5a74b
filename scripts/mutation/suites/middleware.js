import '../../../test/middleware/anonymous.test.js';
import '../../../test/middleware/catch-all.test.js';
import '../../../test/middleware/protect.test.js';
import '../../../test/middleware/require.test.js';
import '../../../test/middleware/hooks.test.js';
import '../../../test/middleware/renewal-headers.test.js';
import '../../../test/middleware/token-source.test.js';
import '../../../test/middleware/vary.test.js';
