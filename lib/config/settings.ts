import { DEFAULT_LIMITS, type Limits } from '../core/limits.js';
import type { ErrorMode, Evolve, WriteMode } from '../core/schema.js';
import type { ReadingHints } from '../sources/input-format.js';

/** The settings that have a default, and that a pipeline file or an option may change. */
export interface Settings extends ReadingHints {
  to: string[];
  /** Default: upsert where there is a key, else append. */
  write?: WriteMode;
  onError: ErrorMode;
  /** The column in which `permissive` keeps the text of a bad record. */
  corruptColumn: string;
  /** A number of records, or a share such as `5%`. */
  maxErrors?: number | `${number}%`;
  badRecordsPath?: string;
  skipCorruptFiles: boolean;
  reload: boolean;
  /** Unrelated files come under one name or with one start, as in an inbox. An unfinished load bars none of them. */
  reusedNames?: boolean;
  encoding?: string;
  /** These apply to a load without a pipeline. */
  table?: string;
  key?: string[];
  schema?: string;
  infer: boolean;
  /** A JSON string may be a number or a boolean, as a text of XML may. */
  looseStrings?: boolean;
  evolve?: Evolve;
  sourceColumn?: string;
  maxColumns: number;
  maxTables: number;
  batchSize: number;
  /** Without it, the pool of threads chooses. */
  workers?: number;
  writeConcurrency: number;
  bloomMb: number;
  cacheMb: number;
  retrySeconds: number;
  limits: Limits;
}

/** The settings as a caller gives them. */
export interface GivenSettings extends Partial<Omit<Settings, 'to' | 'limits'>> {
  to?: string | string[];
  limits?: Partial<Limits>;
}

export function isErrorShare(value: unknown): value is `${number}%` {
  return typeof value === 'string' && /^\d+(\.\d+)?%$/.test(value);
}

export function defaultSettings(): Settings {
  return {
    to: ['etl.duckdb'],
    onError: 'quarantine',
    corruptColumn: '_corrupt_record',
    skipCorruptFiles: false,
    reload: false,
    infer: true,
    maxColumns: 2000,
    maxTables: 200,
    batchSize: 100_000,
    writeConcurrency: 2,
    bloomMb: 16,
    cacheMb: 40,
    retrySeconds: 120,
    limits: DEFAULT_LIMITS,
  };
}

/** Later layers take precedence, except where they leave a value undefined. */
export function mergeSettings(fromPipeline: Partial<Settings>, options: GivenSettings): Settings {
  const given = <T extends object>(layer: T): T =>
    Object.fromEntries(Object.entries(layer).filter(([, value]) => value !== undefined)) as T;
  const { inputs, signal, sinks, ...chosen } = options as GivenSettings & Record<string, unknown>;
  const merged = { ...defaultSettings(), ...given(fromPipeline), ...given(chosen) };
  return { ...merged, to: [merged.to].flat(), limits: { ...DEFAULT_LIMITS, ...given(options.limits ?? {}) } };
}
