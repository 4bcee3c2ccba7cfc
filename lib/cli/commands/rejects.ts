import { EtlError, formatCount, formatPosition } from '../../core/errors.js';
import { rawText } from '../../core/raw-text.js';
import type { FormatOptions } from '../../formats/index.js';
import { canShareFile, type Wrapping, wrappingOf } from '../../formats/wrapping.js';
import { rejectLine } from '../../sinks/reject-files.js';
import type { StoredLoad } from '../../sinks/sink.js';
import { History, type RejectFilter, type RejectHeading } from '../../sinks/sql/ledger/history.js';
import { reasonPattern } from '../../telemetry/reject-log.js';
import { printable } from '../../telemetry/text.js';
import type { ExitStatus } from '../exit-status.js';
import { DEFAULT_TARGET, type LoadFlags } from '../options/load-flags.js';
import { print, printJson, printLines, printsToTerminal, say } from '../output.js';
import type { TargetFlags } from './status-options.js';

type RejectsFlags = RejectFilter & TargetFlags & { json?: boolean; raw?: boolean };

/** Rejects that have the same code, and the same reason apart from the values in it. */
interface RejectGroup {
  code: RejectHeading['code'];
  reason: string;
  count: number;
  first: Pick<RejectHeading, 'source' | 'line' | 'byte' | 'reason'> & { load: string };
}

/** Beyond this many groups, new reasons are counted together under their code, so that memory stays flat. */
const MAX_GROUPS = 200;

export function listCommand(flags: RejectsFlags): Promise<void> {
  return withRejects(flags, async (history, loads) => {
    const groups = await groupByReason(history.headings(loads, flags.code));
    const total = groups.reduce((sum, { count }) => sum + count, 0);
    const { label: target } = history.database.dialect;
    if (flags.json) return printJson({ target, total, groups });

    const width = formatCount(groups[0]?.count ?? 0).length;
    await printLines([
      `${target} has ${total === 0 ? 'no' : formatCount(total)} reject${total === 1 ? '' : 's'}.`,
      ...groups.flatMap(({ code, reason, count, first }) => [
        `${formatCount(count).padStart(width)}  ${count === 1 ? first.reason : reason} [${code}]`,
        `${' '.repeat(width)}  ${count === 1 ? 'At' : 'First at'} ${formatPosition(first)}` +
          (count === 1 || reason === first.reason ? '.' : `: ${first.reason}`),
      ]),
    ]);
  });
}

/** The largest group comes first. */
async function groupByReason(rejects: AsyncIterable<RejectHeading>): Promise<RejectGroup[]> {
  const groups = new Map<string, RejectGroup>();
  for await (const { code, loadId: load, source, line, byte, reason } of rejects) {
    let pattern = reasonPattern(reason);
    if (groups.size >= MAX_GROUPS && !groups.has(code + pattern)) pattern = 'other reasons.';
    const group = groups.get(code + pattern);
    if (group) group.count++;
    else groups.set(code + pattern, { code, reason: pattern, count: 1, first: { load, source, line, byte, reason } });
  }
  return [...groups.values()].sort((a, b) => b.count - a.count);
}

export function exportCommand(flags: RejectsFlags): Promise<void> {
  return withRejects(flags, async (history, loads) => {
    if (!flags.raw) return print(asJsonLines(history, loads, flags));
    const pieces = asDocument(history, loads, flags);
    await print(printsToTerminal() ? forTerminal(pieces) : pieces);
  });
}

export async function replayCommand(file: string | undefined, flags: LoadFlags & RejectFilter): Promise<ExitStatus> {
  const { replay } = await import('../../engine/index.js');
  const { reportLoad } = await import('../report-load.js');
  const { code, source, load, ...loadFlags } = flags;
  const filter = { code, source, load };
  return reportLoad(loadFlags, (options) => replay({ ...options, mended: file, filter }));
}

function withRejects(
  flags: RejectsFlags,
  work: (history: History, loads: StoredLoad[]) => Promise<void>,
): Promise<void> {
  const { to = DEFAULT_TARGET, targetSchema: schema } = flags;
  return History.use(to, (history) => work(history, history.loadsWithRejects(flags, say)), { schema });
}

async function* asJsonLines(history: History, loads: StoredLoad[], { code }: RejectsFlags): AsyncIterable<string> {
  for await (const page of history.rejects(loads, code)) {
    yield page.map((reject) => rejectLine(reject.loadId, reject, reject.rejectedAt)).join('');
  }
}

async function* asDocument(history: History, loads: StoredLoad[], { code }: RejectsFlags): AsyncIterable<Buffer> {
  let current: Wrapping | undefined;
  let firstFormat: FormatOptions | undefined;
  for (const load of loads) {
    const format = JSON.parse((await history.replaySettingsOf(load.id)).format) as FormatOptions;
    for await (const page of history.rejects([load], code)) {
      firstFormat ??= format;
      if (!canShareFile(firstFormat, format)) {
        throw new EtlError('ETL_USAGE', 'its rejects have another format or header than those before them.', {
          position: { source: load.source },
          hint: 'Export one input at a time, with --source or --load.',
        });
      }
      const pieces = [];
      for (const reject of page) {
        if (reject.isTruncated) say(`${formatPosition(reject)}: only the beginning of this record was kept.`);
        const wrapping = wrappingOf(format, reject.context);
        pieces.push(Buffer.from(textBetween(current, wrapping)), reject.raw);
        current = wrapping;
      }
      yield Buffer.concat(pieces);
    }
  }
  if (current) yield Buffer.from(current.closing);
}

/** The text before a record: a separator, or else the end of the previous wrapping and the start of the next. */
function textBetween(before: Wrapping | undefined, next: Wrapping): string {
  return before?.opening === next.opening ? next.separator : (before?.closing ?? '') + next.opening;
}

async function* forTerminal(pieces: AsyncIterable<Buffer>): AsyncIterable<string> {
  for await (const piece of pieces) yield rawText(piece).replace(/[^\t\n]+/g, printable);
}
