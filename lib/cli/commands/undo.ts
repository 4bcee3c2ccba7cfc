import { formatCount } from '../../core/errors.js';
import { History, shortId } from '../../sinks/sql/ledger/history.js';
import { undoLoad } from '../../sinks/sql/undo/undo-load.js';
import { findLoad, planUndo } from '../../sinks/sql/undo/undo-plan.js';
import { formatTable } from '../../telemetry/text.js';
import { confirm } from '../confirm.js';
import { DEFAULT_TARGET } from '../options/load-flags.js';
import { say } from '../output.js';
import type { TargetFlags } from './status-options.js';

export async function undoCommand(id: string, flags: TargetFlags & { yes?: boolean }): Promise<void> {
  const { to = DEFAULT_TARGET, targetSchema: schema, yes } = flags;
  // The target is closed during the question, so that loads need not wait for the answer.
  const load = await History.use(to, (history) => show(history, id), { schema, needsRows: true });
  await confirm(`Undo ${shortId(load)}?`, yes);
  await History.use(to, (history) => undoLoad(history, findLoad(history, load), say), {
    schema,
    needsRows: true,
    writes: true,
  });
  say(`Undid ${shortId(load)}. Its input can be loaded again.`);
}

/** Returns the load's whole id. */
async function show(history: History, id: string): Promise<string> {
  const load = findLoad(history, id);
  const { deletions } = await history.database.use((connection) => planUndo(connection, history, load));
  const rows = [
    ...deletions.toReversed().map(({ table, rows }) => [table, formatCount(rows)]),
    ['_etl_rejects', formatCount(history.rejectCounts.get(load.id) ?? 0)],
  ];
  say(
    `Undoing ${shortId(load.id)}, the load of ${load.source}, removes from ${history.database.dialect.label}:`,
    ...formatTable([['table', 'rows'], ...rows]).map((line) => `  ${line}`),
  );
  return load.id;
}
