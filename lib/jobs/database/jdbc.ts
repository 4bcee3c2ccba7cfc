import { EtlError } from '../../core/errors.js';
import { parseServerUrl } from '../../db/server-url.js';
import type { JobFormat } from '../formats/job-format.js';
import { refuseOption, type SparkOptions } from '../formats/spark-options.js';
import { isIdentifier, tokenize } from '../sql/tokens.js';
import { withSchema } from '../types/projections.js';
import { saveTable, storedTableName } from './database.js';
import { mysqlParameters, postgresParameters } from './jdbc-properties.js';
import { openDatabase } from './open-database.js';

const TABLE_NAME = /^(?:(?:[\p{L}_][\p{L}\p{N}_$]*|"[^"]+"|`[^`]+`)(?:\.(?!$)|$)){1,2}$/u;

/** Tables of MySQL, MariaDB, Postgres and DuckDB, named as Spark's `jdbc` format names them. */
export const jdbc: JobFormat = {
  source({ path, options, schema }) {
    const query = options.text('query')?.replace(/[\s;]+$/, '');
    const table = options.text('dbtable');
    if (query && table) refuseOption('query', 'cannot be given with dbtable');
    const from = query ? `(${query}\n) etl_query` : (table ?? path ?? refuseOption('dbtable', 'or query is missing'));
    const target = targetOf(options, from);
    if (from.startsWith('(') && target.endsWith('.duckdb'))
      refuseOption('query', 'is not supported for DuckDB', 'Use dbtable, and then the sql operator.');
    return async (context) => {
      const read = await (await openDatabase(target, context)).read(from);
      return schema ? context.duckdb.define(withSchema(read, schema)) : read;
    };
  },

  destination({ path, options, mode }) {
    const written = options.text('dbtable') ?? path ?? refuseOption('dbtable', 'is missing');
    if (!TABLE_NAME.test(written)) refuseOption('dbtable', 'must name a table');
    const target = targetOf(options, written);
    // `truncate` is accepted and ignored, because an overwrite already empties a table instead of dropping it where it
    // can.
    options.flag('truncate');
    const foldsToLowerCase = target.startsWith('postgres');
    const parts = tokenize(written, 'duckdb')
      .filter(isIdentifier)
      .map((token) => (token.kind === 'word' && !foldsToLowerCase ? token.text : token.value));
    return async (table, context) =>
      saveTable(table, await openDatabase(target, context), storedTableName(parts), mode, context);
  },
};

/**
 * The database as a target, in the form that `--to` takes. The parameters of a `jdbc:` URL become options, so that an
 * unknown parameter is reported and not silently dropped.
 */
function targetOf(options: SparkOptions, table: string): string {
  const written = options.text('url') ?? refuseOption('url', 'is missing');
  // No driver is loaded: the URL says which database it is.
  options.text('driver');
  const plain = written.replace(/^jdbc:/i, '').replace(/^postgresql:(?!\/\/)/, 'postgresql://localhost/');
  if (/^(duckdb:|(?!\w+:)).+\.duckdb$/.test(plain)) return plain.replace(/^duckdb:/, '');
  if (!/^(mysql|mariadb|postgres|postgresql):\/\//.test(plain)) {
    throw new EtlError('ETL_JOB', `${/^\w+/.exec(plain)?.[0] ?? 'such'} databases are not supported.`, {
      hint: 'The url may start with jdbc:mysql://, jdbc:mariadb:// or jdbc:postgresql://, or be jdbc:duckdb:NAME.duckdb.',
    });
  }
  const url = parseServerUrl(plain);
  const isMysql = url.protocol.startsWith('m');
  if (plain !== written) {
    for (const [name, value] of [...url.searchParams]) {
      // A list of hosts has become these two parameters.
      if (!url.host && (name === 'host' || name === 'port')) continue;
      options.add(name, value);
      url.searchParams.delete(name);
    }
    const parameters = isMysql ? mysqlParameters(options) : postgresParameters(options);
    for (const [name, value] of Object.entries(parameters)) if (value) url.searchParams.set(name, value);
  }
  const user = options.text('user');
  const password = options.text('password');
  if (url.host || isMysql) {
    if (user) url.username = encodeURIComponent(user);
    if (password) url.password = encodeURIComponent(password);
  } else {
    // A URL without a host can hold the user and the password only as parameters.
    if (user) url.searchParams.set('user', user);
    if (password) url.searchParams.set('password', password);
  }
  if (isMysql && url.pathname.length <= 1) url.pathname = /^`?(\w+)`?\./.exec(table)?.[1] ?? 'information_schema';
  return url.href;
}
