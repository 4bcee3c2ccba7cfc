import { EtlError } from '../../core/errors.js';

const FIELDS = new Map(
  Object.entries({
    ...{ yyyy: '%Y', uuuu: '%Y', y: '%Y', yy: '%y', MMMM: '%B', MMM: '%b', MM: '%m', M: '%-m', dd: '%d', d: '%-d' },
    ...{ DDD: '%j', D: '%-j', EEEE: '%A', EEE: '%a', EE: '%a', E: '%a', HH: '%H', H: '%-H', hh: '%I', h: '%-I' },
    ...{ mm: '%M', m: '%-M', ss: '%S', s: '%-S', SSS: '%g', SSSSSS: '%f', a: '%p' },
  }),
);

/**
 * Translates a Spark pattern such as `dd/MM/yyyy` for DuckDB's strftime or strptime. Times are in UTC. Dates in input
 * files are parsed in JS instead, by `mapping/temporal.ts`.
 */
export function strftimePattern(pattern: string, purpose: 'format' | 'parse'): string {
  return pattern.replace(/'([^']*)'|([a-zA-Z])\2*|%/g, (found, quoted?: string) => {
    if (found === '%') return '%%';
    if (quoted === '') return "'";
    if (quoted !== undefined) return quoted.replaceAll('%', '%%');
    if (found[0] === 'X') return purpose === 'parse' ? '%z' : 'Z';
    if (found[0] === 'Z') return purpose === 'parse' ? '%z' : '+0000';
    const field = FIELDS.get(found) ?? (purpose === 'parse' && found[0] === 'S' ? '%f' : undefined);
    if (field) return field;
    throw new EtlError('ETL_SQL', `the pattern "${pattern}" has the field ${found}, which is not supported.`, {
      hint: `These are: ${[...FIELDS.keys()].join(' ')} X Z.`,
    });
  });
}
