/** The engine's cleaning and deduplication, for arrays of records. */
import { Transform } from 'node:stream';
import { crc32 } from 'node:zlib';
import type { Steps } from '../config/pipeline/pipeline-schema.js';
import { defaultSettings } from '../config/settings.js';
import { BadRecord, EtlError } from '../core/errors.js';
import { MEGABYTE } from '../core/limits.js';
import { RecentRows } from '../dedup/recent-rows.js';
import { type Cleaner, compileCleaner } from '../mapping/clean.js';
import { type DataRecord, stringifyExactly, type Value } from './exact-json.js';
import { asBatch } from './record-streams.js';

/** Cleans fields in place, with the steps of a pipeline file. `a/b` is the field `b` in `a`, or in each item of `a`. */
export function cleanRecords(fields: Record<string, Steps>): Transform {
  let cleaners: [path: string[], clean: Cleaner][] | undefined;
  return stage(async (records) => {
    const { compileSteps } = await import('../config/pipeline/pipeline.js');
    cleaners ??= (await compileSteps(fields)).map(([path, steps]) => [path.split('/'), compileCleaner(steps)]);
    for (const [path, clean] of cleaners) records = records.map((record) => cleanAt(record, path, clean));
    return records;
  });
}

export interface DedupOptions {
  /** The fields that make up the key. */
  key: string | string[];
  cacheMb?: number;
}

/**
 * Drops a record that is identical to the last record with the same key. The cache is bounded, so a duplicate of a much
 * older record passes. A target with the same key removes those duplicates, and keeps one version of a changed record.
 */
export function dedupRecords({ key, cacheMb = defaultSettings().cacheMb }: DedupOptions): Transform {
  const recent = new RecentRows(cacheMb * MEGABYTE);
  const fields = [key].flat();
  const isRepeat = (record: Value): boolean => {
    const parts = fields.map((field) => (isRecord(record) ? (record[field] ?? null) : null));
    if (parts.includes(null)) return false;
    const bytes = Buffer.from(stringifyExactly(record));
    const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    return recent.swap(crc32(parts.map(String).join('\t')) | 0, view, 0, bytes.length);
  };
  return stage(async (records) => records.filter((record) => !isRepeat(record)));
}

function stage(work: (records: Value[]) => Promise<Value[]>): Transform {
  const run = async (records: unknown): Promise<Value[]> => work(asBatch(records));
  return new Transform({
    objectMode: true,
    highWaterMark: 1,
    transform(records: unknown, _, done): void {
      run(records).then(
        (result) => done(null, result),
        (error: unknown) => done(error instanceof BadRecord ? EtlError.of(error) : (error as Error)),
      );
    },
  });
}

function cleanAt(value: Value | undefined, path: string[], clean: Cleaner): Value {
  if (Array.isArray(value)) return value.map((item) => cleanAt(item, path, clean));
  if (!isRecord(value)) return path.length > 0 ? (value ?? null) : clean(textOf(value));
  // The path ends at an object if an XML element has attributes. The element's text is then in `#text`.
  const [field = '#text', ...rest] = path;
  const isThere = Object.hasOwn(value, field);
  const cleaned = cleanAt(isThere ? value[field] : undefined, rest, clean);
  if (isThere || cleaned !== null) value[field] = cleaned;
  return value;
}

/** A Date becomes the ISO string that `writeRecords` would write, which keeps the milliseconds and is in UTC. */
function textOf(value: string | number | boolean | Date | null | undefined): string | null {
  return value instanceof Date ? value.toJSON() : (value?.toString() ?? null);
}

function isRecord(value: Value | undefined): value is DataRecord {
  return typeof value === 'object' && value !== null && !Array.isArray(value) && !(value instanceof Date);
}
