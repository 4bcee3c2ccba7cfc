// Bundles the command line into a few files. Loading hundreds of modules one by one would add 0.2 s to every run.
import { readFileSync, rmSync } from 'node:fs';
import { build } from 'esbuild';

const INLINED = ['character-entities', 'commander', 'lru-cache', 'p-limit', 'yaml', 'zod'];
const { dependencies } = JSON.parse(readFileSync('package.json', 'utf8'));

/** Commander needs child_process only for commands that are programs of their own, and loading it is slow. */
const withoutChildProcess = {
  name: 'without-child-process',
  setup(bundler) {
    const path = /^node:child_process$/;
    bundler.onResolve({ filter: path }, ({ importer }) =>
      /commander/.test(importer) ? { path: 'nothing', namespace: 'empty' } : undefined,
    );
    bundler.onLoad({ filter: /./, namespace: 'empty' }, () => ({ contents: '' }));
  },
};

rmSync('dist/bundle', { recursive: true, force: true });
await build({
  entryPoints: { main: 'dist/cli/main.js', worker: 'dist/engine/worker.js' },
  outdir: 'dist/bundle',
  bundle: true,
  splitting: true,
  platform: 'node',
  format: 'esm',
  target: 'node20',
  external: Object.keys(dependencies).filter((name) => !INLINED.includes(name)),
  // The CommonJS packages among them need a `require` for Node's own modules.
  banner: {
    js: "import { createRequire as requireAt } from 'node:module'; const require = requireAt(import.meta.url);",
  },
  plugins: [withoutChildProcess],
  logLevel: 'warning',
});
