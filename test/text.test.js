import tap from 'tap';
import { formatTable } from '../dist/telemetry/text.js';
import { command, file } from './support/harness.js';

tap.test('columns line up on a terminal, whatever the width of the characters', async (t) => {
  const rows = [
    ['名前', 'rows'],
    ['plain', '1'],
    ['東京都', '22'],
    ['e\u0301', '333'],
    ['👩‍👩‍👧', '4'],
  ];
  t.same(formatTable(rows), ['名前    rows', 'plain      1', '東京都    22', 'e\u0301        333', '👩‍👩‍👧         4']);
});

tap.test('the bundled command measures wide characters too', async (t) => {
  const { stdout } = await command(['inspect', file('cities.csv', 'id,東京都\n1,a\n2,b\n')]);
  const [heading, wide] = [/^ +column .*?(?=from)/m, /^ +東京都 .*?(?=東京都)/m].map((start) => start.exec(stdout)[0]);
  t.equal(wide.length + 3, heading.length, 'each of the three characters fills two columns');
});
