import { EtlError, formatCount } from '../core/errors.js';
import type { FormatOptions } from '../formats/index.js';

const SHOWN_PATHS = 12;

/** Refuses an input that has no record but does have repeated elements: the name of the record must be wrong. */
export function checkRecordName(source: string, records: string[], outside: Map<string, number>): void {
  const repeated = [...outside].filter(([path, count]) => count > 1 && !/@|text\(\)$/.test(path));
  if (repeated.length === 0) return;
  const listed = repeated.slice(0, SHOWN_PATHS).map(([path, count]) => `${path} (${formatCount(count)} times)`);
  throw new EtlError('ETL_NO_RECORDS', `there is no ${records.map((name) => `<${name}>`).join(' or ')} in it.`, {
    position: { source },
    hint: `These elements repeat: ${listed.join(', ')}. Name one with --record.`,
  });
}

/** The places outside the records that hold data, or nothing if there are only wrappers. */
export function describeUnstored({ name }: FormatOptions, outside: Map<string, number>): string | undefined {
  const holdsData = (path: string): boolean => name !== 'xml' || /\/(text\(\)|@(?!xmlns\b|xsi:)[^/]+)$/.test(path);
  const paths = [...outside.keys()].filter(holdsData).map((path) => path.replace(/\/text\(\)$/, ''));
  const more = paths.length > SHOWN_PATHS ? ` and ${formatCount(paths.length - SHOWN_PATHS)} more` : '';
  return paths.length > 0 ? paths.slice(0, SHOWN_PATHS).join(', ') + more : undefined;
}
