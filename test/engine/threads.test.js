import { dirname } from 'node:path';
import tap from 'tap';
import { Engine } from '../../dist/engine/index.js';
import { file, FULL_ONLY } from '../support/harness.js';

tap.test('a thread that cannot make a parser does not use its previous one', FULL_ONLY, async (t) => {
  const module = `import { isMainThread } from 'node:worker_threads';
    if (!isMainThread) throw new Error('not in a thread');
    export const same = (value) => value;`;
  const home = dirname(file('clean.mjs', module));
  const pipelineOf = (name, column) =>
    file(`${name}.yaml`, JSON.stringify({ tables: { [name]: { columns: { a: column } } } }), home);
  const good = pipelineOf('good', { path: 'b' });
  const bad = pipelineOf('bad', { clean: { function: './clean.mjs#same' } });
  const inputs = [file('a.jsonl', '{"a":"some text","b":"other text"}\n'.repeat(20_000))];
  const engine = new Engine();
  t.teardown(() => engine.close());
  const loadWith = (pipeline) => engine.load({ inputs, pipeline, to: 'null', workers: 1 });
  t.match(await loadWith(good), { loaded: 20_000 });
  await t.rejects(loadWith(bad), { message: /not in a thread/ });
  await t.rejects(loadWith(bad), { message: /not in a thread/ });
  t.match(await loadWith(good), { loaded: 20_000 });
});
