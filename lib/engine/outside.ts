import { EtlError, formatCount } from '../core/errors.js';

/** Refuses an input that has no record but does have repeated elements: the name of the record must be wrong. */
export function checkRecordName(source: string, records: string[], outside: Map<string, number>): void {
  const repeated = [...outside].filter(([path, count]) => count > 1 && !/@|text\(\)$/.test(path));
  if (repeated.length === 0) return;
  const listed = repeated.slice(0, 8).map(([path, count]) => `${path} (${formatCount(count)} times)`);
  throw new EtlError('ETL_NO_RECORDS', `there is no ${records.map((name) => `<${name}>`).join(' or ')} in it.`, {
    position: { source },
    hint: `These elements repeat: ${listed.join(', ')}. Name one with --record.`,
  });
}
