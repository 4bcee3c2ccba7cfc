import { selectAsText, type Snapshot, type SourceColumn } from '../../db/snapshot.js';

/** The most digits that DuckDB and the readers of Parquet have for a decimal. */
const MOST_DIGITS = 38;
const MOST_PLACES = 18;

/**
 * Completes the types that a declaration leaves open, from the values in `SELECT ... FROM rest`: the digits of a very
 * wide decimal, and the dimensions of an array. A column that no type would hold exactly becomes text.
 */
export async function fitColumns(
  snapshot: Snapshot,
  columns: SourceColumn[],
  rest: string,
  notify: (message: string) => void,
): Promise<SourceColumn[]> {
  const fitted = [];
  for (let column of columns) {
    let misfit;
    if (column.dimensions > 0) {
      const dimensions = snapshot.dimensionsOf!(column);
      const [[least, most]] = await snapshot.query(`SELECT MIN(${dimensions}), MAX(${dimensions}) FROM ${rest}`);
      column = { ...column, dimensions: Number(most ?? 1) };
      if (least !== most) misfit = 'arrays that differ in their dimensions';
    }
    if (column.kind === 'decimal' && (column.precision ?? Infinity) > MOST_DIGITS) {
      const scale = Math.min(column.scale ?? Infinity, MOST_PLACES);
      const misfits = await snapshot.query(
        `SELECT 1 FROM (SELECT ${snapshot.asNumbers(column)} AS n FROM ${rest}) numbers
         WHERE ABS(n) >= 1${'0'.repeat(MOST_DIGITS - scale)} OR n <> ROUND(n, ${scale}) LIMIT 1`,
      );
      column = { ...column, precision: MOST_DIGITS, scale };
      if (misfits.length > 0) misfit = `numbers that do not fit DECIMAL(${MOST_DIGITS}, ${scale})`;
    }
    if (misfit) notify(`${column.name} has ${misfit}, so it is read as text.`);
    fitted.push(misfit ? selectAsText(column) : column);
  }
  return fitted;
}
