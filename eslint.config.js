import js from '@eslint/js';
import { createNodeResolver, importX } from 'eslint-plugin-import-x';
import globals from 'globals';
import ts from 'typescript-eslint';

/** Imports point down this list. Folders on one line may not import each other. */
const LAYERS = [
  ['cli', 'api'],
  ['watch', 'extract', 'jobs', 'cluster'],
  ['engine'],
  ['inference'],
  ['config'],
  ['sources', 'sinks'],
  ['formats', 'dedup'],
  ['mapping', 'compression'],
  ['db', 'storage'],
  ['telemetry'],
  ['core'],
];

const zones = LAYERS.flatMap((layer, depth) =>
  layer.map((folder) => ({
    target: `./lib/${folder}`,
    from: ['index.ts', ...LAYERS.slice(0, depth + 1).flat()]
      .filter((other) => other !== folder)
      .map((other) => `./lib/${other}`),
    message: 'Imports point down the layers of docs/architecture.md.',
  })),
);

export default ts.config(
  { ignores: ['dist', '.tap', 'bench/data'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['lib/**/*.ts'],
    extends: [ts.configs.recommended],
    languageOptions: { parserOptions: { projectService: true } },
    plugins: { 'import-x': importX },
    settings: {
      'import-x/extensions': ['.ts'],
      'import-x/parsers': { '@typescript-eslint/parser': ['.ts'] },
      'import-x/resolver-next': [createNodeResolver({ extensionAlias: { '.js': ['.ts', '.js'] } })],
    },
    rules: {
      'import-x/no-restricted-paths': ['error', { zones }],
      'import-x/no-cycle': ['error', { ignoreExternal: true }],
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-floating-promises': 'error',
      '@typescript-eslint/no-unused-vars': ['error', { ignoreRestSiblings: true }],
    },
  },
);
