// Functions for SQL: etl-stream sql --udf pipelines/uppercase.js "select uppercase(name) from 'samples/parts.csv'"

/** Called for each value. It gives text, and NULL for NULL. */
export function uppercase(text) {
  return String(text).toUpperCase();
}

/** Called with a column of values for each argument. */
export const gross = {
  returns: 'decimal(12, 2)',
  batch: (prices, rates) => prices.map((price, row) => (price === null ? null : price * (1 + rates[row]))),
};
