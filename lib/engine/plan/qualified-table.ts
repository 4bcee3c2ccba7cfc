/** `--table SCHEMA.TABLE`. The whole load then works in that schema, where its ledger is too. */
import type { Settings } from '../../config/settings.js';
import { EtlError } from '../../core/errors.js';
import { forFirstConnection, withRetry } from '../../core/retry.js';
import { ConnectionPool } from '../../db/connection-pool.js';
import { dialectFor, isDatabase } from '../../db/registry.js';
import type { RunContext } from '../run-context.js';

type Context = Pick<RunContext, 'connections' | 'signal' | 'notify'>;

/** What one target has. `schema` is spelled as it is there. */
interface Finding {
  label: string;
  hasDottedTable: boolean;
  schema: string | undefined;
  current: string | null;
}

/** Remembers its answers, so that a daemon does not ask for each file. */
export class TableQualifier {
  private readonly known = new Map<string, Pick<Settings, 'table' | 'targetSchema'>>();

  /** A name keeps its dot if a table has that name, or if no target has such a schema. */
  async resolve(settings: Settings, context: Context): Promise<Settings> {
    const [, schema, table] = /^([^.]+)\.(.+)$/s.exec(settings.table ?? '') ?? [];
    if (schema === undefined) return settings;
    const key = JSON.stringify([settings.table, settings.to]);
    if (!this.known.has(key)) {
      const retry = forFirstConnection({ ...context, seconds: settings.retrySeconds });
      const findings = [];
      for (const target of settings.to.filter(isDatabase)) {
        findings.push(await withRetry(retry, () => look(target, schema, settings.table!, context)));
      }
      this.known.set(key, decide(schema, table, findings, context));
    }
    return { ...settings, ...this.known.get(key) };
  }
}

function decide(
  wanted: string,
  table: string,
  findings: Finding[],
  { notify }: Context,
): Pick<Settings, 'table' | 'targetSchema'> {
  if (findings.length === 0 || findings.some(({ hasDottedTable }) => hasDottedTable)) return {};
  const schema = findings.find((each) => each.schema !== undefined)?.schema;
  if (schema === undefined) {
    notify(
      `There is no schema ${wanted} that this user may use, so "${wanted}.${table}" is the name of a new table, with its dot.`,
    );
    return {};
  }
  const lacking = findings.find((each) => each.schema !== schema);
  if (lacking) {
    throw new EtlError('ETL_SCHEMA', `${lacking.label} has no schema ${schema}, which another target has.`, {
      hint: 'Create it, or load the targets one at a time.',
    });
  }
  if (findings.every(({ current }) => current === schema)) return { table };
  notify(
    `Loading into the schema ${schema}. Its ledger and rejects are there too: give --target-schema ${schema} to status, rejects, undo and drop.`,
    'routine',
  );
  return { table, targetSchema: schema };
}

async function look(target: string, wanted: string, dotted: string, context: Context): Promise<Finding> {
  const dialect = await dialectFor(target);
  const database = new ConnectionPool(context.connections?.through(target, dialect) ?? dialect, context.notify);
  try {
    const rows = await database.query(
      `SELECT schema_name AS name, ${dialect.currentSchema} AS here FROM information_schema.schemata`,
    );
    const names = rows.map(({ name }) => name!);
    const alike = names.filter((name) => name.toLowerCase() === wanted.toLowerCase());
    if (new Set(alike).size > 1 && !alike.includes(wanted)) {
      throw new EtlError('ETL_USAGE', `the name "${wanted}" fits both the schemas ${alike.join(' and ')}.`, {
        hint: 'Give --table with the exact name.',
      });
    }
    const hasDottedTable = (await database.describe(dotted)) !== undefined;
    const schema = alike.includes(wanted) ? wanted : alike[0];
    return { label: dialect.label, hasDottedTable, schema, current: rows[0].here };
  } finally {
    await database.close();
  }
}
