/** DuckDB's types for etl-stream's columns. For the nested types of jobs, see `data-type.ts`. */
import type { ColumnSchema } from '../../core/schema.js';

export function columnType({ type, precision, scale, zoned, native }: ColumnSchema): string {
  if (native) return native === 'real' ? 'float' : 'blob';
  if (type === 'decimal') return `decimal(${precision ?? 38}, ${scale ?? (precision ? 0 : 18)})`;
  if (type === 'timestamp') return zoned ? 'timestamptz' : 'timestamp';
  if (type === 'float') return 'double';
  return type === 'text' ? 'varchar' : type;
}
