/** Which files of a folder or an archive are inputs. Paths here are relative to it, with forward slashes. */

const COMPANION_TYPES = [
  'dtd ent mod xsd xsl xslt rng rnc sch css',
  'md rst htm html pdf doc docx png jpg jpeg gif tif tiff',
  'crc md5 sha1 sha256 sha512 sig asc',
  'yaml yml sql duckdb wal tmp part crdownload',
].flatMap((line) => line.split(' '));
const COMPANION = new RegExp(
  `\\.(${COMPANION_TYPES.join('|')})$|(^|/)((readme|licen[cs]e|copying|notice)(\\.txt)?|_success|thumbs\\.db|desktop\\.ini)$`,
  'i',
);
const OWN_REJECTS = /(^|\/)etl-rejects\//;
const MOST_NAMED = 5;

export function isDataFile(path: string): boolean {
  return !isHidden(path) && !COMPANION.test(path) && !OWN_REJECTS.test(path);
}

/** The data files in order of their paths. Tells the user about the others, unless they are hidden. */
export function chooseDataFiles(container: string, paths: string[], notify: (message: string) => void): string[] {
  const skipped = paths.filter((path) => !isHidden(path) && !isDataFile(path)).sort();
  const more = skipped.length > MOST_NAMED ? ` and ${skipped.length - MOST_NAMED} more` : '';
  const names = skipped.slice(0, MOST_NAMED).join(', ');
  if (skipped.length > 0) notify(`Skipping what is not data in ${container}: ${names}${more}.`);
  return paths.filter(isDataFile).sort();
}

function isHidden(path: string): boolean {
  return /(^|\/)(\.(?!\.?\/)|__MACOSX\/)|\/$/.test(path);
}
