/** Decides which files of a folder or an archive are inputs. Paths are relative to that container, and use `/`. */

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
const MAX_NAMES_IN_NOTICE = 5;

/** The empty file by which Spark and Hadoop mark a folder as complete. */
export const SUCCESS_FILE = '_SUCCESS';

/** Receives the notices about skipped files. */
export type SkipNotifier = (message: string) => void;

export function isDataFile(path: string): boolean {
  return !isHidden(path) && !COMPANION.test(path) && !OWN_REJECTS.test(path);
}

/** Returns the data files, sorted by path. Tells the user which other files are skipped, unless those are hidden. */
export function chooseDataFiles(container: string, paths: string[], notify: SkipNotifier): string[] {
  const skipped = paths.filter((path) => !isHidden(path) && !isDataFile(path)).sort();
  if (skipped.some((path) => path !== SUCCESS_FILE)) {
    const names = skipped.slice(0, MAX_NAMES_IN_NOTICE).join(', ');
    const unnamed = skipped.length - MAX_NAMES_IN_NOTICE;
    notify(`Skipping what is not data in ${container}: ${names}${unnamed > 0 ? ` and ${unnamed} more` : ''}.`);
  }
  return paths.filter(isDataFile).sort();
}

function isHidden(path: string): boolean {
  return /(^|\/)(\.(?!\.?\/)|__MACOSX\/)|\/$/.test(path);
}
