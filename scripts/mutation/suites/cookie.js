import '../../../test/cookie/requests.test.js';
import '../../../test/cookie/life.test.js';
import '../../../test/cookie/forms.test.js';
import '../../../test/cookie/verifier.test.js';
import '../../../test/cookie/device.test.js';
