import { truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import fc from 'fast-check';
import { parseImportFile } from '../../dist/operator/import/file.js';
import { RetokenError } from '../../dist/base/errors.js';
import { decodeText, MAX_TEXT_BYTES, readTextFile } from '../../dist/base/text-file.js';
import { parseUserList } from '../../dist/operator/user-list.js';
import { tempFolder } from '../support/folders.js';
import { savedForms } from '../support/operator.js';
import { rounds } from '../support/quick.js';

const SEEDED = { seed: 20_260_101, numRuns: rounds({ quick: 200, all: 2000 }) };
const BCRYPT = `$2b$04$${'a'.repeat(53)}`;

const listed = (text, column) =>
  parseUserList(text, 'file', column).entries.flatMap(({ user, doubtful }) => (doubtful ? [] : user));

function imported(text) {
  const { users, faults } = parseImportFile(text, 'file');
  return [
    ...faults,
    ...users.map(({ username, password, hash, roles }) => [username, password ?? hash, ...roles]),
  ];
}

test('a list of users is the same in each layout and encoding', (t) => {
  for (const layout of [
    'Zoë\nDoe, J\n',
    '\n  Zoë \n\n# a comment\n"Doe, J"\n,,\n',
    'Leaked accounts\nUser name\nZoë;;\nDoe, J;;\n',
    'id,Email,USERNAME\n1,a@example.com,Zoë\n,,\nid,Email,USERNAME\n2,b@example.com,"Doe, J"\n',
    'sep=;\nReport;;\n\nNo;"User";Note\n1;Zoë;"two\nlines"\n2;Doe, J\n',
    'when\tuser_id\n1\t Zoë\n2\tDoe, J\n',
    'user, note\nZoë, x\n "Doe, J" , y\n',
  ]) {
    for (const [form, bytes] of savedForms(layout))
      t.deepEqual(listed(decodeText(bytes, 'file')), ['Zoë', 'Doe, J'], `${form}: ${layout}`);
  }
});

test('a column can be chosen, and a cell that says "user" is not taken for a header', (t) => {
  const text = 'account,role\ndemo,user\nother,admin\n';
  t.deepEqual(listed(text, 'Account'), ['demo', 'other']);
  t.false(listed(text).includes('admin'));
  t.throws(() => listed(text, 'owner'), { message: 'file has no column "owner".' });
  t.throws(() => listed('["demo"]'), { message: /is JSON/ });
});

test('an import file is the same in each layout and encoding', (t) => {
  const objects = [
    { username: 'Zoë', password: 'pä"ss,word', roles: ['a', 'b c'] },
    { UserName: '007', Password: null, PasswordHash: BCRYPT },
  ];
  for (const layout of [
    `username,password,password_hash,roles\nZoë,"pä""ss,word",,"a, b c"\n007,,${BCRYPT},\n`,
    `Users;;\n\nRole;Password Hash;PASSWORD;User Name;\na|b c;NULL;"pä""ss,word"; Zoë ;\n;;;\nNULL;${BCRYPT};NULL;007\n`,
    `username, password, password_hash, roles\nZoë, "pä""ss,word", , "{a,""b c""}"\n007, , ${BCRYPT}, {}\n`,
    `username\tpassword\tpassword_hash\troles\nZoë\t"pä""ss,word"\t\ta;b c\n007\t\\N\t${BCRYPT}\n`,
    JSON.stringify(objects, null, 2),
    objects.map((object) => JSON.stringify(object)).join('\n'),
  ]) {
    for (const [form, bytes] of savedForms(layout)) {
      t.deepEqual(
        imported(decodeText(bytes, 'file')),
        [
          ['Zoë', 'pä"ss,word', 'a', 'b c'],
          ['007', BCRYPT],
        ],
        `${form}: ${layout}`,
      );
    }
  }
});

test('a row that could be misread is a fault, and its password is not repeated', (t) => {
  const csv = (row) => `username,password,password_hash,roles\n${row}`;
  for (const [text, message] of [
    [csv('demo,my-secret-1,,a,b'), /more cells than the header/],
    [csv('```'), /only one cell/],
    [csv('(2 rows)'), /only one cell/],
    [csv('demo, my-secret-1'), /starts or ends with a space/],
    [csv(`demo,${BCRYPT.slice(0, -1)}`), /looks like a hash/],
    [csv(`demo,pbkdf2_sha256$600000$${'a'.repeat(40)}`), /looks like a hash/],
    [csv(`demo,my-secret-1,${BCRYPT}`), /not both/],
    [csv('1.23457E+11,my-secret-1'), /spreadsheet/],
    [csv('de\x1bmo,my-secret-1'), /control characters/],
    [csv(`demo,my-secret-1,,${Array.from({ length: 900 }, (_, n) => n).join(';')}`), /4 KiB/],
    ['[\n{"username": "demo", "password": my-secret-1}]', /not valid JSON/],
    ['[\n{"username": 7, "password": "my-secret-1"}]', /username must be a string/],
    ['\n{"people": [{"username": "demo", "password": "my-secret-1"}]}', /must be an array/],
  ]) {
    const [fault] = imported(text);
    t.is(fault.line, 2, text);
    t.regex(fault.message, message);
    t.notRegex(fault.message, /my-secret/);
  }
});

test('a file that cannot be read as a whole names the cause', (t) => {
  for (const [content, message] of [
    ['', /lists no users/],
    ['demo,my-secret-1\n', /no header/],
    ['username,password,Password\n', /line 1: password is given twice/],
    ['username,password\n\ndemo,"my-secret-1\nother,x\n', /^file, line 3: a quote is out of place/],
    ['[{"username": "demo", "password": "my-secret-1"},\n', /cut short/],
    ['// users\n[{"username": "demo"}]', /line 1: expected an object/],
    ['// users\n[{"id": 1, "email": "demo@example.com"}]', /line 1: expected an object/],
    [`username,password\n${'a,b\n'.repeat(100_001)}`, /more than 100,000 rows/],
    ['{}'.repeat(100_001), /more than 100,000 rows/],
    [`username,password\n${'a'.repeat(70_000)}`, /line 2: it is longer/],
    [Buffer.from('PK\x03\x04'), /workbook/],
    [Buffer.from('fffe000075000000', 'hex'), /not plain text/],
    [Buffer.from('fffe750073', 'hex'), /cut short/],
    [Buffer.concat([Buffer.from('Zoë\n'), Buffer.from('Zoë', 'latin1')]), /line 2 has another encoding/],
    [Buffer.from('cfe0f0eeebfc', 'hex'), /neither UTF-8 nor/],
    [Buffer.from('83418342815b', 'hex'), /neither UTF-8 nor/],
  ])
    t.throws(() => imported(decodeText(Buffer.from(content), 'file')), { instanceOf: RetokenError, message });
});

test('Windows-1252 is read with its euro sign, and with a warning', (t) => {
  const warnings = [];
  t.is(
    decodeText(Buffer.from('618062', 'hex'), 'file', (message) => warnings.push(message)),
    'a€b',
  );
  t.regex(warnings.join(), /read as Windows-1252/);
});

test('a file of over 32 MiB is refused', (t) => {
  const file = join(tempFolder(t), 'large');
  writeFileSync(file, '');
  truncateSync(file, MAX_TEXT_BYTES + 1);
  t.throws(() => readTextFile(file), { message: /larger than 32 MiB/ });
});

test('whatever is written as CSV or JSON is read back the same', (t) => {
  const password = fc
    .string({ unit: fc.constantFrom(...'a,;"\'|\t \\{}[]é😀'), minLength: 6 })
    .map((s) => `x${s}x`);
  fc.assert(
    fc.property(fc.array(password, { minLength: 1 }), fc.constantFrom(...',;\t|'), (passwords, delimiter) => {
      const rows = passwords.map((password, n) => [`user-${n}`, password]);
      const quoted = (row) => row.map((cell) => `"${cell.replaceAll('"', '""')}"`).join(delimiter);
      t.deepEqual(imported([['username', 'password'], ...rows].map(quoted).join('\n')), rows);
      t.deepEqual(
        imported(JSON.stringify(rows.map(([username, password]) => ({ username, password })))),
        rows,
      );
    }),
    { ...SEEDED, numRuns: rounds({ quick: 40, all: 200 }) },
  );
});

test('no content makes a parser fail with anything but a RetokenError', (t) => {
  const piece = fc.oneof(
    fc.constantFrom(
      ...',;\t|"\n\n[]{}:\\ ',
      'username',
      'password',
      'roles',
      '"username":',
      '"roles":',
      '"__proto__":',
      BCRYPT,
    ),
    fc.string({ unit: 'binary', maxLength: 4 }),
    fc.json({ maxDepth: 2 }),
  );
  const start = fc.constantFrom('', 'username,password_hash,roles\n', 'user; password\n', '[{"username":');
  const content = fc.oneof(
    fc.uint8Array(),
    fc.tuple(start, fc.array(piece, { size: 'medium' })).map((parts) => parts.flat().join('')),
  );
  fc.assert(
    fc.property(content, fc.constantFrom(parseImportFile, parseUserList), (bytes, parse) => {
      try {
        parse(decodeText(Buffer.from(bytes), 'file'), 'file');
      } catch (error) {
        if (!(error instanceof RetokenError)) throw error;
      }
    }),
    SEEDED,
  );
  t.pass();
});
