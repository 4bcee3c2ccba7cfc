// The rules of docs/architecture.md that the linter cannot check, and a check that the linter holds the others.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { ESLint } from 'eslint';
import tap from 'tap';
import { FULL_ONLY } from './support/harness.js';

const sources = readdirSync('lib', { recursive: true })
  .filter((path) => path.endsWith('.ts'))
  .map((path) => ({ path, text: readFileSync(`lib/${path}`, 'utf8') }));
const page = readFileSync('docs/architecture.md', 'utf8');

tap.test('no exported name has two meanings', async (t) => {
  const declaration = /^export (?:abstract |async )?(?:const enum|class|interface|type|function\*?|const) (\w+)/gm;
  const files = new Map();
  for (const { path, text } of sources) {
    for (const [, name] of text.matchAll(declaration)) files.set(name, new Set(files.get(name)).add(path));
  }
  const isInEachDatabase = (paths) => paths.every((path) => /^db\/\w+\//.test(path));
  const repeated = [...files].filter(([, paths]) => paths.size > 1 && !isInEachDatabase([...paths]));
  // These three are the same commands, passed on by the library's entry point and the engine's.
  t.same(repeated.map(([name]) => name).sort(), ['inspect', 'load', 'replay']);
});

tap.test('a package whose private parts are used is listed, and pinned to one version', async (t) => {
  const { dependencies } = JSON.parse(readFileSync('package.json', 'utf8'));
  const section = page.split('## Private parts of libraries')[1].split('\n## ')[0];
  const rows = [...section.matchAll(/^\| `([^`]+)` +\| `([^`]+)`/gm)].map(([, name, path]) => ({ name, path }));
  const helpers = ['core/library-internals.ts', 'db/row-pages.ts'];
  const checking = sources.filter(({ path, text }) => /(expect|check)Internal\(/.test(text) && !helpers.includes(path));
  t.ok(checking.length > 0);
  for (const { path } of checking) t.ok(section.includes(`\`${path}\``), `${path} is listed`);
  for (const { name } of rows) t.match(dependencies[name], /^\d/, `${name} is pinned`);
});

tap.test('the page names no file that does not exist', async (t) => {
  const paths = [...page.matchAll(/`([\w-]+\/[\w/-]*(?:\.ts|\/))`/g)].map(([, path]) => path);
  t.ok(paths.length > 50);
  t.same(
    paths.filter((path) => !existsSync(`lib/${path}`) && !existsSync(path)),
    [],
  );
});

tap.test('the linter refuses code that crosses a boundary', FULL_ONLY, async (t) => {
  const eslint = new ESLint();
  for (const [filePath, code, message] of [
    ['lib/watch/daemon.ts', "export * from '../engine/target-writer.js';", /engine\/index/],
    ['lib/sources/input.ts', "export * from '../sinks/sink.js';", /down the layers/],
    ['lib/sinks/sink.ts', "export * from '../sources/input.js';", /down the layers/],
    ['lib/extract/table.ts', "export * from '../db/mysql/dialect.js';", /through its Dialect/],
    ['lib/sinks/sink.ts', "export const is = (name: string): boolean => name === 'mysql';", /name of a database/],
    ['lib/extract/table.ts', 'export const sql = `SELECT id FROM _etl_loads`;', /_etl_ tables/],
  ]) {
    const [{ messages }] = await eslint.lintText(code, { filePath });
    t.match(messages, [{ message }], `${filePath}: ${code}`);
  }
});
