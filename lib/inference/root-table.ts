/** Names the root table of a load without a pipeline. */
import { basename } from 'node:path';
import type { Settings } from '../config/settings.js';
import { recordTag, withoutPrefix } from '../core/names.js';
import type { FormatOptions } from '../formats/index.js';
import { type Input, isPipe } from '../sources/input.js';
import type { InputFormat } from '../sources/input-format.js';
import { outlineOf } from './document/outline.js';
import { Namer, snakeCase } from './naming.js';
import { preferringRoot, type RootRequest } from './tidy/root-names.js';

/** The name of the root table in an empty target, without --tidy. */
export function rootTableOf(input: Input, format: FormatOptions | undefined): string {
  return new Namer([]).claim(wantedRootOf(input, format).wanted);
}

/** What the root table of an input is to be named, if that name is free. */
export function rootRequestOf(source: Input, input: InputFormat, { tidy = false, record }: Settings): RootRequest {
  const request = { ...wantedRootOf(source, input.format), tidy, taken: [] };
  const outline = tidy && record === undefined ? outlineOf(input, source.name) : undefined;
  // Deeper records, or several kinds of them, are not simply the content of the root.
  const isOnlyList = outline?.records.length === 1 && !outline.records[0].includes('/');
  return isOnlyList ? preferringRoot(request, outline.root) : request;
}

/** The root table is named after the record's tag, else the file, else `records`. */
function wantedRootOf(input: Input, format: FormatOptions | undefined): { wanted: string; tag?: string } {
  // The part files of one table are named after its folder, above any partitions.
  const path = input.name.replace(/(?<=[^/.])(\/[^/]*=[^/]*)*\/part-\d[^/]*\.(parquet|avro)$/, '');
  const file = isPipe(input) ? '' : basename(path).replace(/(\.\w{1,7})?(\.(gz|bz2|zst|zstd))?$/i, '');
  const key = format && sectionKeyOf(format);
  const name = key ?? (format ? mainKindOf(format) : '');
  if (snakeCase(name) === '') return { wanted: snakeCase(file) || 'records' };
  return { wanted: snakeCase(name), tag: key === undefined ? name : undefined };
}

/** Among pairs, a tag says only what type a value has, so the key above the records names them better. */
function sectionKeyOf(format: FormatOptions): string | undefined {
  const steps = format.name === 'xml' && format.keyElement ? format.records[0]?.split('/') : undefined;
  return steps?.slice(-2).find((step) => step !== '');
}

/** The kind of record that goes into the root table: the first record tag in XML, and '' in any other format. */
export function mainKindOf(format: FormatOptions): string {
  if (format.name !== 'xml' || format.records.length === 0) return '';
  return withoutPrefix(format.firstKind ?? recordTag(format.records[0]));
}
