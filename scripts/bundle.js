// Bundles the command line. Loading hundreds of modules one by one would add 0.2 s to every run.
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { build } from 'esbuild';

/** The packages that nearly every run needs, and the ES modules that `require` cannot load. */
const INLINED = [
  'big.js',
  'character-entities',
  'commander',
  'fastest-levenshtein',
  'lru-cache',
  'p-limit',
  'stream-json',
  'string-width',
  'yaml',
  'zod',
];
const { dependencies } = JSON.parse(readFileSync('package.json', 'utf8'));

/** A plugin that puts an empty module in place of the imports that `isLeftOut` picks. */
function leavingOut(name, isLeftOut) {
  return {
    name,
    setup(bundler) {
      bundler.onResolve({ filter: /./ }, (found) => (isLeftOut(found) ? { path: name, namespace: name } : undefined));
      bundler.onLoad({ filter: /./, namespace: name }, () => ({ contents: '' }));
    },
  };
}

/** child_process is slow to load, and Commander needs it only for subcommands that are separate programs. */
const withoutChildProcess = leavingOut(
  'child-process',
  ({ path, importer }) => path === 'node:child_process' && /commander/.test(importer),
);
const withoutCommands = leavingOut('commands', ({ kind }) => kind === 'dynamic-import');

function bundle(entryPoints, ...plugins) {
  return build({
    entryPoints,
    outdir: 'dist/bundle',
    bundle: true,
    platform: 'node',
    // V8 compiles calls within one function's scope to faster code than those in ES modules: a load gains a tenth.
    format: 'cjs',
    target: 'node20',
    external: Object.keys(dependencies).filter((name) => !INLINED.includes(name)),
    define: { 'import.meta.url': 'bundleUrl' },
    banner: { js: "'use strict'; const bundleUrl = require('node:url').pathToFileURL(__filename).href;" },
    plugins: [withoutChildProcess, ...plugins],
    logLevel: 'warning',
  });
}

rmSync('dist/bundle', { recursive: true, force: true });
mkdirSync('dist/bundle');
writeFileSync('dist/bundle/package.json', '{ "type": "commonjs" }\n');
await bundle({ main: 'dist/cli/main.js', worker: 'dist/engine/threads/worker.js' });
await bundle({ help: 'dist/cli/main.js' }, withoutCommands);
// V8 reads a source of one byte a character faster. esbuild escapes only strings, and not patterns or comments.
for (const name of readdirSync('dist/bundle')) {
  const escape = (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  writeFileSync(`dist/bundle/${name}`, readFileSync(`dist/bundle/${name}`, 'utf8').replace(/[\x80-\uffff]/g, escape));
}
// A file of its own, so that lib/telemetry/text.ts can `require` this slow ES module only when it is needed.
await bundle({ 'string-width': 'string-width' });
