// node bench/peer-readline.js FILE COUNT: parses each line of a JSON Lines file, and does nothing with it.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createReadStream } from 'node:fs';
import { createInterface } from 'node:readline';

const [file, expected] = process.argv.slice(2);
const lines = createInterface({ input: createReadStream(file), crlfDelay: Infinity });
let count = 0;
lines.on('line', (line) => {
  if (JSON.parse(line)) count++;
});
await once(lines, 'close');
assert.equal(count, Number(expected));
