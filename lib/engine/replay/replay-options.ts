/** The settings and the format of a replay, which come from the load that rejected the records. */
import { Readable } from 'node:stream';
import type { Pipeline, ShortPipeline } from '../../config/pipeline/pipeline.js';
import { mergeSettings, type Settings } from '../../config/settings.js';
import { EtlError } from '../../core/errors.js';
import type { FormatOptions } from '../../formats/index.js';
import { withoutTitles } from '../../formats/wrapping.js';
import { parseDeclarations } from '../../formats/xml/entities.js';
import { contextNames } from '../../mapping/context-names.js';
import type { StoredLoad } from '../../sinks/sink.js';
import { pipelineOfScope } from '../../sinks/sql/ledger/scope.js';
import { findDtdText } from '../../sources/files/dtd.js';
import { streamInput } from '../../sources/input.js';
import type { LoadRequest } from '../load-request.js';
import { inferredTableOf } from '../plan/inferring-planner.js';

/**
 * Three settings are meant for whole inputs. In a replay, overwriting would lose the stored rows, dropping would lose
 * the rejects, and `maxErrors` would stop it at once, since every record was bad before.
 */
export function settingsFor(inherited: Partial<Settings>, options: Partial<LoadRequest>): Settings {
  const onError = inherited.onError === 'drop' ? undefined : inherited.onError;
  const settings = mergeSettings({ ...inherited, onError, maxErrors: undefined }, options);
  return { ...settings, write: settings.write === 'append' ? 'append' : undefined };
}

/** The tables that a pipeline writes its records to. Undefined if it leaves that to inference. */
export function mainTablesOf({ mapping, settings }: Pipeline | ShortPipeline): string[] | undefined {
  if (!mapping) return settings.table === undefined ? undefined : [settings.table];
  return mapping.tables.filter(({ schema }) => schema.main).map(({ schema }) => schema.name);
}

/** The root table of a load that has no pipeline file. */
export function inferredRoot({ pipeline, source }: StoredLoad): string {
  const table = inferredTableOf(pipelineOfScope(pipeline));
  if (table !== undefined) return table;
  throw new EtlError('ETL_USAGE', 'it was loaded through a pipeline object, which the ledger does not hold.', {
    position: { source },
    hint: 'Give the replay that pipeline.',
  });
}

export async function formatFor(stored: FormatOptions, { dtd }: Settings): Promise<FormatOptions> {
  if (stored.name !== 'xml' || dtd === undefined) return withoutTitles(stored);
  const text = await findDtdText(streamInput(Readable.from([])), Buffer.alloc(0), dtd);
  return { ...stored, entities: { ...stored.entities, ...parseDeclarations(text ?? '') } };
}

/**
 * A reject keeps only those attributes and headers of its ancestors that its own load read. Refuses a pipeline that
 * reads others, as they would silently be NULL.
 */
export function checkContext({ source }: StoredLoad, stored: FormatOptions, { mapping }: Pipeline): void {
  if (stored.name !== 'xml') return;
  const kept = stored.contextNames;
  const isKept = (name: string): boolean =>
    name.startsWith('@') ? kept.some((other) => other.startsWith('@')) : kept.includes(name) || kept.includes('*');
  const missing = contextNames(mapping).find((name) => name !== '..' && !isKept(name));
  if (missing === undefined) return;
  throw new EtlError('ETL_USAGE', `the pipeline reads ${missing} outside the record, and the rejects do not have it.`, {
    position: { source },
    hint: 'Load the input again with this pipeline and --reload.',
  });
}
