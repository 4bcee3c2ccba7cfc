import { EtlError, hasCode } from '../core/errors.js';
import { lakeOf } from '../sinks/registry.js';
import { printRows } from '../sinks/standard-output.js';
import { pathIn } from '../storage/address.js';
import { safeJson } from '../telemetry/text.js';
import type { JobContext } from './context.js';
import { type JobDatabase, saveTable, storedTableName } from './database/database.js';
import { openDatabase } from './database/open-database.js';
import type { JobTable } from './duckdb-session.js';
import type { JobDestination, JobFormat, WriteRequest } from './formats/job-format.js';
import { readByName } from './formats/read-by-name.js';

/** The database or folder that `--to` names. It holds the tables that SQL reads by name, and those saved by name. */
export interface JobTarget {
  find(name: string[]): Promise<JobTable | undefined>;
  /** `format` is used only by targets that store tables as files. */
  destination(name: string[], format: JobFormat, request: Omit<WriteRequest, 'path'>): JobDestination;
}

/** Throws if `to` is malformed, but does not connect yet. */
export async function openJobTarget(to: string, context: JobContext): Promise<JobTarget> {
  if (to === '-' || to === 'null') return withoutStorage(to === '-');
  const lake = lakeOf(to);
  if (lake !== undefined) return inFolders(lake, context);
  return inDatabase(await openDatabase(to, context), context);
}

function inDatabase(database: JobDatabase, context: JobContext): JobTarget {
  return {
    find: (name) => database.find(storedTableName(name)),
    destination(name, _, { mode, partitionBy }) {
      if (partitionBy.length > 0)
        context.notify(`warning: ${name.join('.')} is a database table, so it is not partitioned.`);
      return (table) => saveTable(table, database, storedTableName(name), mode, context);
    },
  };
}

function inFolders(lake: string, context: JobContext): JobTarget {
  const folderOf = (name: string[]): string | undefined => {
    const { schema, table } = storedTableName(name);
    // Such a name would be empty or hidden, lead out of the folder, or be taken for a pattern.
    if (name.some((part) => /^[._]|^$|[/\\*?[{]/.test(part))) return undefined;
    return pathIn(lake, schema ? `${schema}/${table}` : table);
  };
  return {
    async find(name) {
      const folder = folderOf(name);
      if (!folder) return undefined;
      return readByName(folder, {}, context).catch((error: unknown) => {
        if (hasCode(error, 'ETL_NO_INPUT')) return undefined;
        throw error;
      });
    },
    destination(name, format, request) {
      const path = folderOf(name);
      if (path) return format.destination({ ...request, path });
      throw new EtlError('ETL_JOB', `"${name.join('.')}" cannot name a table's folder.`, {
        hint: 'Use output for a path.',
      });
    },
  };
}

/** The targets `-` and `null`, which print or discard the rows. */
function withoutStorage(prints: boolean): JobTarget {
  return {
    find: async () => undefined,
    destination: (parts) => async (table, context) => {
      const written = { name: parts.join('.'), rows: 0 };
      await context.fetchInputsFor(`SELECT * FROM ${table.sql}`);
      for await (const rows of context.duckdb.jsonLines(table)) {
        if (prints) await printRows(written.name, rows.map(safeJson), false);
        written.rows += rows.length;
      }
      context.summary.outputs.push(written);
    },
  };
}
