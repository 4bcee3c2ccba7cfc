/** The keys of an extract file, and their defaults. */
import * as z from 'zod';
import { ConfigError } from '../config/config-error.js';
import { parseWithSchema } from '../config/pipeline/pipeline.js';
import { choice, oneOrMore, orNull, section, text, whole } from '../config/schema-parts.js';
import { readYaml } from '../config/yaml/yaml-file.js';
import type { EtlError } from '../core/errors.js';
import { SERVER_TARGET } from '../db/registry.js';
import { SOURCE_HINT } from '../sources/database/open-source.js';
import { EXTRACT_DEFAULTS } from './defaults.js';

const SECONDS: Record<string, number> = { s: 1, m: 60, h: 3600, d: 86_400 };
const DEFAULT_LOOK_BACK = { id: '10000', date: '1h' };

const names = oneOrMore(text.pipe(z.string().min(1)));

const table = section({
  strategy: choice(['full', 'id', 'date']),
  from: text.optional(),
  key: names.optional(),
  cursor: text.optional(),
  lookBack: text.optional(),
  lookBackRows: whole(1).default(100_000),
  columns: names.optional(),
  where: text.optional(),
  notNull: names.default([]),
  asText: names.default([]),
});

const schema = section({
  source: text.pipe(z.string().regex(SERVER_TARGET, `It is no database.\n${SOURCE_HINT}`)),
  to: orNull(z.string(), 'null').optional(),
  checkpoints: z.string().optional(),
  concurrency: whole(1).default(EXTRACT_DEFAULTS.concurrency),
  pageSize: whole(1).default(EXTRACT_DEFAULTS.pageSize),
  fileMb: whole(1).default(64),
  tables: z.record(z.string(), table),
});

export interface ExtractTableSpec extends Omit<z.output<typeof table>, 'lookBack'> {
  name: string;
  /** In ids for the `id` strategy, and in seconds for `date`. */
  lookBack: number;
}

export interface Extraction extends Omit<z.output<typeof schema>, 'tables'> {
  tables: ExtractTableSpec[];
  /** The error to report if `to` or `checkpoints` is needed, but names an environment variable that is not set. */
  missingVariable: EtlError | undefined;
}

/** Reads a bundled extract file by its name, or a YAML file. */
export async function readExtraction(nameOrFile: string, environment = process.env): Promise<Extraction> {
  const compile = (written: unknown, missingVariable: EtlError | undefined): Extraction => {
    const spec = parseWithSchema(schema, written);
    const tables = Object.entries(spec.tables).map(([name, each]) => compileTable(name, each));
    if (tables.length === 0) throw new ConfigError(['tables'], 'it is empty.');
    return { ...spec, tables, missingVariable };
  };
  // With --to, the variables in the file's own destination need not be set.
  return (await readYaml(nameOrFile, environment)).compile(compile, ['to', 'checkpoints']);
}

function compileTable(name: string, spec: z.output<typeof table>): ExtractTableSpec {
  const keyPath = ['tables', name];
  const { strategy } = spec;
  if (!/^[^_.\s/\\\p{C}][^/\\\p{C}]*$/u.test(name)) {
    const hint = 'Give it a name without a slash and without _ or . at its start, and put its real name in from.';
    throw new ConfigError(keyPath, 'this cannot be the name of a folder of data.', hint);
  }
  if (strategy === 'full') {
    const stray = (['cursor', 'lookBack'] as const).find((key) => spec[key] !== undefined);
    if (stray)
      throw new ConfigError([...keyPath, stray], 'a full refresh has none.', 'Remove it, or change the strategy.');
    return { ...spec, name, lookBack: 0 };
  }
  if (strategy === 'date' && spec.cursor === undefined) {
    throw new ConfigError([...keyPath, 'cursor'], 'this key is missing.', 'Name the column with the date or the time.');
  }
  const written = spec.lookBack ?? DEFAULT_LOOK_BACK[strategy];
  const [, count, unit] = /^(\d{1,15}) ?([smhd]?)$/.exec(written) ?? [];
  if (count === undefined || (count !== '0' && (strategy === 'id') !== (unit === ''))) {
    const needed = strategy === 'id' ? 'a number of ids' : 'a time such as 30s, 10m, 2h or 3d';
    throw new ConfigError([...keyPath, 'lookBack'], `${needed} is needed here, not "${written}".`);
  }
  return { ...spec, name, lookBack: Number(count) * (SECONDS[unit] ?? 1) };
}
