import { type DateToken, type Spelling, templatePieces } from '../../core/spelling.js';

/** `12` fits `{dd}` and `{d}`, and `May` fits `{Mon}` and `{Month}`. Each gets the first, which yields to the second. */
const YIELDS_TO: Partial<Record<string, DateToken>> = {
  MM: 'M',
  dd: 'd',
  HH: 'H',
  hh: 'h',
  Mon: 'Month',
  MON: 'MONTH',
  mon: 'month',
};

/** The spelling of both values, if they were written one way. Otherwise it is some spelling that loses nothing. */
export function joinSpellings(known: Spelling | undefined, seen: Spelling | undefined): Spelling | undefined {
  if (!known && !seen) return undefined;
  const words = known?.words ?? seen?.words;
  const point = known?.point ?? seen?.point;
  const group = known?.group ?? seen?.group;
  return {
    places: Math.min(known?.places ?? 0, seen?.places ?? 0),
    point,
    // Inputs with different decimal marks have met if the group is the same character as the mark.
    group: group === (point ?? '.') ? ' ' : group,
    words: words && [words[0] || (seen?.words?.[0] ?? ''), words[1] || (seen?.words?.[1] ?? '')],
    template: joinTemplates(known?.template, seen?.template),
    separator: known?.separator ?? seen?.separator,
    suffix: known?.suffix || (seen?.suffix ?? known?.suffix),
    // Postgres writes `+01`, but `+05:30`.
    offsets: seen?.offsets === '+hh' ? seen.offsets : (known?.offsets ?? seen?.offsets),
  };
}

/** Dates of several layouts get no template, which means ISO 8601. */
function joinTemplates(known: string | undefined, seen: string | undefined): string | undefined {
  if (known === seen) return known;
  if (known === undefined || seen === undefined) return undefined;
  const others = templatePieces(seen);
  const pieces = templatePieces(known).map((piece, index) => {
    const other = others[index];
    if (piece === other || YIELDS_TO[other] === piece) return piece;
    return YIELDS_TO[piece] === other ? other : undefined;
  });
  if (pieces.length !== others.length || pieces.includes(undefined)) return undefined;
  return pieces.map((piece, index) => (index % 2 === 0 ? piece : `{${piece}}`)).join('');
}
