import test from 'ava';
import { GROUPS, patternOf } from '../../scripts/mutation/groups.js';

test('every file that the mutation tests name is there', (t) => {
  t.notThrows(() => Object.values(GROUPS).flat().map(patternOf));
});

test('a file that is missing is an error, also with a range of lines', (t) => {
  t.is(patternOf('src/sessions/confirm.ts:20-30'), 'src/sessions/confirm.ts:20-30');
  t.is(patternOf('src/guard'), 'src/guard/**/*.ts');
  for (const entry of ['src/sessions/gone.ts', 'src/sessions/gone.ts:20-30'])
    t.throws(() => patternOf(entry), { message: 'There is no src/sessions/gone.ts to mutate.' });
});
