// Declares the tests that run a release and then this build.
import { join } from 'node:path';
import tap from 'tap';
import { DATABASES, emptyDatabase, folder, FULL_ONLY, needs } from '../support/harness.js';
import { CI } from '../support/programs.js';
import { dump } from '../support/tables.js';
import { buildRelease, missingCommit } from './build-release.js';
import { RELEASES } from './releases.js';

export const SERVERS = DATABASES.filter((database) => database !== 'duckdb');
export const TARGETS = [...DATABASES, 'parquet'];

/** A test for each release. `body` gets the test, the release's Build and its entry in the list. */
export function onEachRelease(name, body, { skip = false } = {}) {
  for (const release of RELEASES) {
    // In CI, a missing commit fails the test.
    const reason = FULL_ONLY.skip || skip || (!CI && missingCommit(release));
    tap.test(`${release.version}: ${name}`, { skip: reason }, async (t) =>
      body(t, await buildRelease(release), release),
    );
  }
}

/** A test for each release and target. `body` gets the test, the release's Build, an empty target and its name. */
export function onEachTarget(name, body, targets = TARGETS) {
  for (const target of targets) {
    const test = async (t, old) => body(t, old, await emptyTarget(target), target);
    onEachRelease(`${target}: ${name}`, test, target === 'parquet' ? {} : needs(target));
  }
}

export async function emptyTarget(target) {
  if (target === 'parquet') return `parquet:${join(folder(), 'lake')}`;
  const url = await emptyDatabase(target);
  // Release 0.1.0 can log in to MySQL only over TLS.
  return target === 'mysql' ? `${url}?ssl-mode=REQUIRED` : url;
}

/** The columns, kinds of type and sorted rows of each table that is not one of the `_etl_` tables. */
export async function tablesIn(target) {
  const cellOf = target.startsWith('mysql') ? normalisedJson : (cell) => cell;
  const tables = Object.entries(await dump(target)).map(([name, { columns, types, rows }]) => {
    const lines = rows.map((row) => JSON.stringify(columns.map((column) => cellOf(row[column]))));
    return [name, { columns, types, rows: lines.sort() }];
  });
  return Object.fromEntries(tables);
}

/**
 * A later build may add tables and columns, and correct a wrong result. This leaves out of `tables` what `released` does
 * not have, and the `corrected` columns, each written `table.column`.
 */
export function narrowedTo(released, tables, corrected) {
  const narrowed = Object.entries(released).map(([name, { columns: wanted }]) => {
    const { columns = [], types = {}, rows = [] } = tables[name] ?? {};
    const isWanted = (_, index) => wanted.includes(columns[index]) && !corrected.includes(`${name}.${columns[index]}`);
    const kept = columns.filter(isWanted);
    const lines = rows.map((row) => JSON.stringify(JSON.parse(row).filter(isWanted)));
    return [
      name,
      { columns: kept, types: Object.fromEntries(kept.map((each) => [each, types[each]])), rows: lines.sort() },
    ];
  });
  return Object.fromEntries(narrowed);
}

/** MySQL respells what a `json` column holds and sorts its keys. A text column with the same value does neither. */
function normalisedJson(cell) {
  const sorted = (_, value) =>
    value?.constructor === Object
      ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)))
      : value;
  try {
    return /^[[{]/.test(cell) ? JSON.parse(cell, sorted) : cell;
  } catch {
    return cell;
  }
}
