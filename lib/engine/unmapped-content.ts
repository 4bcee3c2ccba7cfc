/** Warnings and errors about the content of an input that lies outside its records. */
import { EtlError, formatCount } from '../core/errors.js';
import { envelopeOf, type FormatOptions } from '../formats/index.js';
import type { Notify } from './load-request.js';
import type { Plan } from './plan/plan.js';

const SHOWN_PATHS = 12;

/** Call this when an input is read to its end. `unmapped` counts the content that was skipped, by path. */
export function checkUnmapped(
  source: string,
  { format, expected }: Plan,
  records: number,
  unmapped: Map<string, number>,
  notify: Notify,
): void {
  if (records === 0) {
    if (format.name === 'xml') checkRecordName(source, format.records, unmapped);
    notify(`${source} has no records.`, 'routine');
  }
  // A pipeline says what it wants stored, so only an inferred load warns.
  const content = expected && describeOutsideRecords(format, unmapped);
  if (content) notify(`${source} has content outside its records, which is not stored: ${content}`);
}

/** The paths of the skipped data, and the option that stores it. Undefined if there is none. */
export function describeOutsideRecords(format: FormatOptions, unmapped: Map<string, number>): string | undefined {
  const paths = describeData(format, unmapped);
  const remedy = envelopeOf(format)?.stored === false ? ' To store it in a database, add --envelope.' : '';
  return paths && `${paths}.${remedy}`;
}

/** Refuses an input that has no record but does have repeated elements: the name of the record must be wrong. */
function checkRecordName(source: string, records: string[], unmapped: Map<string, number>): void {
  const repeated = [...unmapped].filter(([path, count]) => count > 1 && !/@|text\(\)$/.test(path));
  if (repeated.length === 0) return;
  const listed = repeated.slice(0, SHOWN_PATHS).map(([path, count]) => `${path} (${formatCount(count)} times)`);
  throw new EtlError('ETL_NO_RECORDS', `there is no ${records.map((name) => `<${name}>`).join(' or ')} in it.`, {
    position: { source },
    hint: `These elements repeat: ${listed.join(', ')}. Name one with --record.`,
  });
}

/** Lists the unmapped paths that hold data. Returns undefined if they are all mere wrappers. */
function describeData({ name }: FormatOptions, unmapped: Map<string, number>): string | undefined {
  const holdsData = (path: string): boolean => name !== 'xml' || /\/(text\(\)|@(?!xmlns\b|xsi:)[^/]+)$/.test(path);
  const paths = [...unmapped.keys()].filter(holdsData).map((path) => path.replace(/\/text\(\)$/, ''));
  const more = paths.length > SHOWN_PATHS ? ` and ${formatCount(paths.length - SHOWN_PATHS)} more` : '';
  return paths.length > 0 ? paths.slice(0, SHOWN_PATHS).join(', ') + more : undefined;
}
