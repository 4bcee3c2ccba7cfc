import { formatCount } from '../../core/errors.js';
import type { StoredLoad } from '../../sinks/sink.js';
import { History, shortId } from '../../sinks/sql/ledger/history.js';
import { isoTime } from '../../sinks/sql/ledger/ledger-rows.js';
import { formatTable } from '../../telemetry/text.js';
import { DEFAULT_TARGET } from '../options/load-flags.js';
import { printJson, printLines } from '../output.js';
import type { TargetFlags } from './status-options.js';

export async function statusCommand(flags: TargetFlags & { json?: boolean }): Promise<void> {
  const { to = DEFAULT_TARGET, targetSchema: schema, json } = flags;
  const print = async (history: History): Promise<void> => {
    const { label: target } = history.database.dialect;
    const loads = [];
    for (const load of history.loads) loads.push(await statusOf(load, history));
    if (json) return printJson({ target, loads });
    if (loads.length === 0) return printLines([`${target} has had no loads.`]);

    const countColumns = ['read', 'loaded', 'duplicates', 'filtered', 'rejected', 'waiting'] as const;
    const rows = loads.map((load) => [
      shortId(load.id),
      load.startedAt.slice(0, 19).replace('T', ' '),
      load.state,
      ...countColumns.map((name) => formatCount(load[name])),
      load.replayOf ? `the rejects of ${shortId(load.replayOf)}` : load.source,
    ]);
    await printLines([
      ...formatTable([['load', 'started (UTC)', 'state', ...countColumns, 'source'], ...rows]),
      ...loads.flatMap(({ id, error }) => (error ? [`${shortId(id)}: ${error}`] : [])),
    ]);
  };
  await History.use(to, print, { schema });
}

type LoadStatus = Pick<StoredLoad, 'id' | 'source' | 'pipeline' | 'replayOf' | 'error' | 'startedAt' | 'updatedAt'> &
  StoredLoad['counts'] & { state: string; finished: boolean; bytes: number; waiting: number };

async function statusOf(load: StoredLoad, history: History): Promise<LoadStatus> {
  const { id, source, pipeline, replayOf, error, counts } = load;
  const state = load.state === 'running' && !(await history.isLive(load)) ? 'interrupted' : load.state;
  return {
    id,
    source,
    pipeline,
    state,
    finished: state === 'finished',
    ...counts,
    waiting: history.rejectCounts.get(id) ?? 0,
    bytes: replayOf ? 0 : load.reached.offset,
    replayOf,
    error,
    startedAt: isoTime(load.startedAt),
    updatedAt: isoTime(load.updatedAt),
  };
}
