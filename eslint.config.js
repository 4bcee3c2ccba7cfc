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

const layerZones = LAYERS.flatMap((layer, depth) =>
  layer.map((folder) => ({
    target: `./lib/${folder}`,
    from: ['index.ts', ...LAYERS.slice(0, depth + 1).flat()]
      .filter((other) => other !== folder)
      .map((other) => `./lib/${other}`),
    message: 'Imports point down the layers of docs/architecture.md.',
  })),
);

const ENGINE_CALLERS = LAYERS.slice(0, 2).flat();
const OUTSIDE_DB = LAYERS.flat().filter((folder) => folder !== 'db');

const zones = [
  ...layerZones,
  {
    target: ['index.ts', ...ENGINE_CALLERS].map((path) => `./lib/${path}`),
    from: './lib/engine',
    except: ['./index.ts'],
    message: 'Use the engine through engine/index.ts.',
  },
  {
    target: OUTSIDE_DB.map((folder) => `./lib/${folder}`),
    from: ['./lib/db/mysql', './lib/db/postgres'],
    message: 'Use a database server through its Dialect.',
  },
];

const DATABASE_NAME = '/^(mysql|mariadb|postgres|postgresql|duckdb)$/';
const LEDGER_SQL = '/(FROM|INTO|UPDATE|JOIN) _etl_(loads|ranges|rejects|state|tables)/';

const NO_DATABASE_BRANCH = {
  selector: `:matches(BinaryExpression, SwitchCase) > Literal[value=${DATABASE_NAME}]`,
  message: 'Add a capability or a method to Dialect, and do not branch on the name of a database.',
};
const NO_LEDGER_SQL = {
  selector: `Literal[value=${LEDGER_SQL}], TemplateElement[value.raw=${LEDGER_SQL}]`,
  message: 'SQL on the _etl_ tables belongs in sinks/.',
};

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
      'no-restricted-syntax': ['error', NO_DATABASE_BRANCH, NO_LEDGER_SQL],
    },
  },
  { files: ['lib/db/**/*.ts'], rules: { 'no-restricted-syntax': ['error', NO_LEDGER_SQL] } },
  { files: ['lib/sinks/**/*.ts'], rules: { 'no-restricted-syntax': ['error', NO_DATABASE_BRANCH] } },
);
