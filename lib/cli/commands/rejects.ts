import { defaultSettings } from '../../config/settings.js';
import { EtlError, formatCount, formatPosition } from '../../core/errors.js';
import { rawText } from '../../core/raw-text.js';
import type { FormatOptions } from '../../formats/index.js';
import { canShareFile, type Wrapping, wrappingOf } from '../../formats/wrapping.js';
import { rejectLine } from '../../sinks/reject-files.js';
import type { StoredLoad } from '../../sinks/sink.js';
import { History, type RejectFilter, type RejectHeading } from '../../sinks/sql/ledger/history.js';
import { print } from '../../sinks/standard-output.js';
import { reasonPattern } from '../../telemetry/reject-log.js';
import { jsonLine, printable } from '../../telemetry/text.js';
import type { ExitStatus } from '../exit-status.js';
import type { LoadFlags } from './load-options.js';
import { printLines, say } from '../output.js';

type Flags = RejectFilter & { to?: string; json?: boolean; raw?: boolean };

/** Further reasons are counted under their code, so that memory stays flat. */
const MOST_GROUPS = 200;

export function listCommand(flags: Flags): Promise<void> {
  return withRejects(flags, async (history, loads) => {
    const found = new Map<string, { pattern: string; count: number; first: RejectHeading }>();
    for await (const reject of history.headings(loads, flags.code)) {
      let pattern = reasonPattern(reject.reason);
      if (found.size >= MOST_GROUPS && !found.has(reject.code + pattern)) pattern = 'other reasons.';
      const group = found.get(reject.code + pattern) ?? { pattern, count: 0, first: reject };
      found.set(reject.code + pattern, group);
      group.count++;
    }
    const groups = [...found.values()]
      .sort((a, b) => b.count - a.count)
      .map(({ pattern, count, first: { code, loadId: load, source, line, byte, reason } }) => {
        return { code, reason: pattern, count, first: { load, source, line, byte, reason } };
      });
    const total = groups.reduce((sum, { count }) => sum + count, 0);
    const { label: target } = history.database.dialect;
    if (flags.json) return print([jsonLine({ target, total, groups })]);

    const { length: width } = formatCount(groups[0]?.count ?? 0);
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

export function exportCommand(flags: Flags): Promise<void> {
  return withRejects(flags, async (history, loads) => {
    if (!flags.raw) return print(asJsonLines(history, loads, flags));
    const pieces = asDocument(history, loads, flags);
    await print(process.stdout.isTTY ? forTerminal(pieces) : pieces);
  });
}

export async function replayCommand(mended: string | undefined, flags: LoadFlags & RejectFilter): Promise<ExitStatus> {
  const [{ replay }, { runReported }] = await Promise.all([import('../../engine/index.js'), import('./load.js')]);
  const { code, source, load, ...rest } = flags;
  return runReported(rest, (options) => replay({ ...options, mended, filter: { code, source, load } }));
}

function withRejects(flags: Flags, work: (history: History, loads: StoredLoad[]) => Promise<void>): Promise<void> {
  return History.use(flags.to ?? defaultSettings().to[0], (history) => work(history, history.pick(flags, say)));
}

async function* asJsonLines(history: History, loads: StoredLoad[], { code }: Flags): AsyncIterable<string> {
  for await (const page of history.rejects(loads, code)) {
    yield page.map((reject) => rejectLine(reject.loadId, reject, reject.rejectedAt)).join('');
  }
}

async function* asDocument(history: History, loads: StoredLoad[], { code }: Flags): AsyncIterable<Buffer> {
  let open: Wrapping | undefined;
  let first: FormatOptions | undefined;
  for (const load of loads) {
    const format = JSON.parse((await history.recipeOf(load.id)).format) as FormatOptions;
    for await (const page of history.rejects([load], code)) {
      if (!canShareFile((first ??= format), format)) {
        throw new EtlError('ETL_USAGE', 'its rejects have another format or header than those before them.', {
          position: { source: load.source },
          hint: 'Export one input at a time, with --source or --load.',
        });
      }
      const pieces = [];
      for (const reject of page) {
        if (reject.cut) say(`${formatPosition(reject)}: only the beginning of this record was kept.`);
        const wrapping = wrappingOf(format, reject.context);
        pieces.push(Buffer.from(between(open, wrapping)), reject.raw);
        open = wrapping;
      }
      yield Buffer.concat(pieces);
    }
  }
  if (open) yield Buffer.from(open.closing);
}

function between(before: Wrapping | undefined, next: Wrapping): string {
  return before?.opening === next.opening ? next.separator : (before?.closing ?? '') + next.opening;
}

async function* forTerminal(pieces: AsyncIterable<Buffer>): AsyncIterable<string> {
  for await (const piece of pieces) yield rawText(piece).replace(/[^\t\n]+/g, printable);
}
