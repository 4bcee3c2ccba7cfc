/** What `inspect` says about an input besides its tables: what was guessed, and what would not be stored. */
import type { Settings } from '../../config/settings.js';
import { RecordStatus } from '../../core/batch.js';
import { formatCount } from '../../core/errors.js';
import type { FormatOptions } from '../../formats/index.js';
import type { ParsedSegment } from '../threads/chunk-parser.js';
import { describeOutsideRecords } from '../unmapped-content.js';

/** The guesses about how the input is read, each with the option that overrules it. */
export function readingGuesses(format: FormatOptions, settings: Settings): string[] {
  const name = { xml: 'XML', json: 'JSON', csv: 'CSV', text: 'plain text' }[format.name];
  const guesses = settings.format === undefined ? [`The format is ${name}. --format sets another.`] : [];
  if (format.name === 'csv') return [...guesses, ...csvGuesses(format, settings)];
  const isGiven = settings.record !== undefined || settings.jsonLayout !== undefined;
  return format.name === 'text' || isGiven ? guesses : [...guesses, recordGuess(format)];
}

function recordGuess(format: FormatOptions): string {
  const records = format.records.filter((selector) => !selector.endsWith('*'));
  if (format.name === 'xml') return `The records are ${records.join(', ') || 'unknown'}. --record names others.`;
  if (format.name === 'json' && format.layout === 'map') {
    return `Each entry of ${records.join(', ') || 'the object'} is a record. --record or --json-layout chooses others.`;
  }
  if (records.length > 0) return `The records are in ${records.join(', ')}. --record names another place.`;
  const isArray = format.name === 'json' && format.layout === 'array';
  const what = isArray ? 'item of the array' : 'JSON value at the top';
  return `Each ${what} is a record. --record or --json-layout chooses others.`;
}

function csvGuesses(format: FormatOptions & { name: 'csv' }, settings: Settings): string[] {
  const guesses = [];
  if (settings.separator === undefined) {
    guesses.push(`The separator is ${JSON.stringify(format.separator)}. --separator sets another.`);
  }
  if (settings.quote === undefined && format.quote !== '"') {
    guesses.push(`${format.quote ? `The quote is ${format.quote}` : 'Nothing is quoted'}. --quote sets the character.`);
  }
  if (settings.trim === undefined && format.trim)
    guesses.push('Spaces around fields are padding. --no-trim keeps them.');
  if (settings.skipLines === undefined && format.skipLines > 0) {
    guesses.push(`The table starts on line ${format.skipLines + 1}. --skip-lines sets how many lines come before it.`);
  }
  if (settings.header === undefined) {
    const withHeader = 'The first row names the columns. --no-header reads it as data.';
    guesses.push(format.header ? withHeader : 'The first row is data. --header takes the names from it.');
  }
  return guesses;
}

/** `unmapped` counts what lies outside the records and has no table. */
export function unstoredContent(format: FormatOptions, unmapped: Map<string, number>, settings: Settings): string[] {
  const outside = describeOutsideRecords(format, unmapped);
  const dropped = (settings.overrides ?? []).filter(({ key }) => key === 'drop').map(({ path }) => path);
  const skipsLines = format.name === 'csv' && format.skipLines > 0 && !format.envelope;
  return [
    ...(outside ? [`Content outside the records: ${outside}`] : []),
    ...(skipsLines ? [`What comes before line ${format.skipLines + 1}.`] : []),
    ...(dropped.length > 0 ? [`What the pipeline drops: ${dropped.join(', ')}.`] : []),
  ];
}

/** The first reason for each kind of error in the sample. */
export function rejectReasons({ problems, statuses }: ParsedSegment): string[] {
  const rejects = [...problems].flatMap(([record, problem]) =>
    statuses[record] === RecordStatus.Rejected ? problem : [],
  );
  return [...new Set(rejects.map(({ code }) => code))].map((code) => {
    const [{ reason }, ...others] = rejects.filter((problem) => problem.code === code);
    if (others.length === 0) return `One record would be rejected: ${reason} [${code}]`;
    return `${formatCount(others.length + 1)} records would be rejected. The first: ${reason} [${code}]`;
  });
}
