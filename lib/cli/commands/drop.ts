import { formatCount } from '../../core/errors.js';
import { forgetTables } from '../../inference/forget-tables.js';
import { type DropPlan, planDrop } from '../../sinks/sql/drop/drop-plan.js';
import { dropTables } from '../../sinks/sql/drop/drop-tables.js';
import { History } from '../../sinks/sql/ledger/history.js';
import { confirm } from '../confirm.js';
import { DEFAULT_TARGET } from '../options/load-flags.js';
import { say } from '../output.js';
import type { TargetFlags } from './status-options.js';

export async function dropCommand(table: string, flags: TargetFlags & { yes?: boolean }): Promise<void> {
  const { to = DEFAULT_TARGET, targetSchema: schema, yes } = flags;
  const show = async (history: History): Promise<void> => {
    const { database } = history;
    const plan = await database.use((connection) => planDrop(connection, database.dialect, table));
    say(...describePlan(plan, history));
  };
  // The target is closed during the question, so that loads need not wait for the answer.
  if (!yes) await History.use(to, show, { schema });
  await confirm(`Drop ${table}?`, yes);
  const drop = async (history: History): Promise<void> => {
    if (yes) await show(history);
    await dropTables(history, table, forgetTables, say);
  };
  await History.use(to, drop, { schema, writes: true });
  say(`Dropped ${table}.`);
}

function describePlan({ root, tables, shared, loads, otherRoots }: DropPlan, history: History): string[] {
  const rejects = loads.reduce((sum, id) => sum + (history.rejectCounts.get(id) ?? 0), 0);
  const counted = (count: number, noun: string): string => `${formatCount(count)} ${noun}${count === 1 ? '' : 's'}`;
  const lines = [
    `Dropping ${root} from ${history.database.dialect.label} removes:`,
    ...tables.toSorted().map((table) => `  the table ${table}`),
    `  what is stored about the tables, with ${counted(loads.length, 'load')} and ${counted(rejects, 'reject')}`,
  ];
  if (shared.length > 0) lines.push(`These stay, since other tables use them too: ${shared.join(', ')}.`);
  if (otherRoots.length > 0) {
    const names = otherRoots.join(', ');
    lines.push(`Files that also went into ${names} still count as loaded. To load them again, drop ${names} too.`);
  }
  return lines;
}
