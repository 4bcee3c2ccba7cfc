/** A missing value is NULL, unless `--use-defaults` asks for the default of its column. */
import type { SinkOptions } from '../../sink.js';
import type { ColumnCheck } from '../validate/column-checks.js';
import type { BoundTable } from './bound-table.js';

/** Makes the table fill in the defaults, or else tell of the first NULL that a column with a default gets. */
export function bindDefaults(table: BoundTable, { useDefaults, notify }: SinkOptions): void {
  const { schema, cells, emptyIsNull } = table;
  if (schema.merging) return;
  const checks = new Map(table.columnChecks.map((check): [number, ColumnCheck] => [check.cell, check]));
  for (const [cell, column] of cells.entries()) {
    const { name, defaulted, defaultValue, generated } = column;
    if (!defaulted || generated || schema.columns[cell].required) continue;
    const check = checks.get(cell) ?? {
      cell,
      column,
      refusesNull: false,
      emptyIsNull: emptyIsNull[cell],
      rule: undefined,
    };
    const tell = (why: string): void => {
      let isTold = false;
      const onNull = (): void => {
        if (!isTold)
          notify(`Some records have no value for ${schema.name}.${name}, and do not get its default. ${why}`);
        isTold = true;
      };
      checks.set(cell, { ...check, onNull });
    };
    if (defaultValue === undefined) {
      if (useDefaults)
        tell('The database computes it, which it does only for a column that the input lacks altogether.');
    } else if (useDefaults) {
      table.defaults[cell] = defaultValue;
      if (checks.has(cell)) checks.set(cell, { ...check, refusesNull: false });
    } else tell('Give --use-defaults to store that in place of NULL.');
  }
  table.columnChecks = [...checks.values()].sort((a, b) => a.cell - b.cell);
}
