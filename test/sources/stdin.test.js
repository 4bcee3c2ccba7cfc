import { spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import tap from 'tap';
import { file } from '../support/harness.js';
import { lines, run } from './support.js';

const source = (name) => JSON.stringify(new URL(`../../dist/sources/${name}.js`, import.meta.url));
/** Hashes standard input, each piece only after a pause in which the pipe could overwrite it. */
const reader = file(
  'read.mjs',
  `import { createHash } from 'node:crypto';
  import { setTimeout } from 'node:timers/promises';
  import { standardInput } from ${source('stdin')};
  const input = standardInput().open();
  const hash = createHash('sha1');
  try {
    for await (const piece of input) {
      await setTimeout(3);
      hash.update(piece);
      if (process.argv[2] === 'stop') void setTimeout(20).then(() => input.destroy());
    }
    console.log(hash.digest('hex'));
  } catch {
    console.log('stopped');
  }`,
);
const sha1 = (bytes) => createHash('sha1').update(bytes).digest('hex');

tap.test('a pipe, a redirected file, and no input at all', async (t) => {
  const data = lines(250_000);
  const env = { NODE: process.execPath, READER: reader, DATA: file('data', data), PATH: process.env.PATH };
  for (const [script, expected] of [
    ['cat "$DATA" | "$NODE" "$READER"', data],
    ['"$NODE" "$READER" < "$DATA"', data],
    ['true | "$NODE" "$READER"', ''],
    ['"$NODE" "$READER" <&-', ''],
  ]) {
    t.equal(run('sh', ['-c', script], { env }).toString().trim(), sha1(expected), script);
  }
});

tap.test('closing a quiet pipe ends the reading with an error, and lets the process exit', async (t) => {
  const child = spawn(process.execPath, [reader, 'stop']);
  child.stdin.write('some');
  const [output, [status]] = await Promise.all([text(child.stdout), once(child, 'exit')]);
  t.same([output, status], ['stopped\n', 0]);
  child.stdin.destroy();
});
