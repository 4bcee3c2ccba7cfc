import { EtlError } from '../../core/errors.js';
import type { Limits } from '../../core/limits.js';
import type { ErrorMode, TableSchema } from '../../core/schema.js';
import type { FormatOptions } from '../../formats/index.js';
import type { ExpectedShapes } from '../../inference/record-checker.js';
import type { Mapping } from '../../mapping/mapping.js';

/** All that it takes to turn a chunk into rows. It is plain data, and is never changed once made. */
export interface Plan {
  format: FormatOptions;
  mapping: Mapping;
  /** In an inferred load, the shapes that the mapping was made for. Each record is checked against them. */
  expected?: ExpectedShapes;
  limits: Limits;
  onError: ErrorMode;
  /** The most records in a segment. */
  batchSize: number;
  /** The bundled name or the absolute path of the pipeline, if the load has a pipeline file. */
  pipelineFile?: string;
  /** The settings that a replay of the rejects must share with the load, as JSON. */
  options?: string;
}

const schemas = new WeakMap<Mapping, TableSchema[]>();

/** Returns the same array for the same mapping, so that later stages can detect a change by comparing references. */
export function schemaOf({ mapping }: Plan): TableSchema[] {
  const schema = schemas.get(mapping) ?? mapping.tables.map((table) => table.schema);
  schemas.set(mapping, schema);
  return schema;
}

/** Gives each main table the column in which `--on-error permissive` keeps the text of a bad record. */
export function withCorruptColumn(mapping: Mapping, name: string): Mapping {
  const tables = mapping.tables.map((table) => {
    const { schema } = table;
    if (!schema.main) return table;
    const taken = schema.columns.find((other) => other.name.toLowerCase() === name.toLowerCase());
    if (taken) {
      throw new EtlError('ETL_USAGE', `${schema.name} has a column ${taken.name} already.`, {
        hint: 'Give --corrupt-column another name.',
      });
    }
    const merge = schema.merging ? 'firstNonNull' : undefined;
    const column = { name, type: 'text', required: false, position: schema.columns.length, merge } as const;
    return {
      ...table,
      schema: { ...schema, columns: [...schema.columns, column] },
      columns: [...table.columns, { value: { meta: 'corrupt' as const, clean: [] }, onInvalid: 'reject' as const }],
    };
  });
  return { ...mapping, tables };
}
