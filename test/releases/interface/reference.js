// The error codes and metrics of a build, read from its docs/reference.md, which is generated from the code.
import { readFileSync } from 'node:fs';

function rowsNamed(build, pattern) {
  const lines = readFileSync(build.path('docs/reference.md'), 'utf8').replaceAll('`', '').split('\n');
  return lines.map((line) => line.split(/ *\| */).slice(1)).filter(([name = '']) => pattern.test(name));
}

/** The kind of an error decides the exit status. */
export function errorCodeEntries(build) {
  return rowsNamed(build, /^ETL_[A-Z_]+$/).map(([code, kind]) => `${code}: ${kind}`);
}

/** All the labels are one entry, since a further label also changes what a query returns. */
export function metricEntries(build) {
  return rowsNamed(build, /^etl_\w+$/).map(([name, type, labels]) => `${name}{${labels.split(', ').sort()}}: ${type}`);
}
