/** The options that decide which records an input has. Under other options, the same bytes make another load. */
import { isDeepStrictEqual } from 'node:util';
import { OPTIONS } from '../../config/options.js';
import type { Settings } from '../../config/settings.js';
import { rootNameOf } from '../../formats/xml/outline.js';
import type { LoadIdentity } from '../../sinks/sink.js';
import type { Plan } from '../plan/plan.js';

/** Each option, with the property of FormatOptions that it sets. */
const FORMAT_KEYS = {
  record: 'records',
  format: 'name',
  jsonLayout: 'layout',
  columnNames: 'columnNames',
  keyElement: 'keyElement',
  separator: 'separator',
  quote: 'quote',
  escape: 'escape',
  header: 'header',
  skipLines: 'skipLines',
  comment: 'comment',
  nullValue: 'nullValue',
  trim: 'trim',
  trailingSeparator: 'trailingSeparator',
  decimalComma: 'decimalComma',
} as const satisfies Partial<Record<keyof Settings, string>>;

export type ReadingOption = keyof typeof FORMAT_KEYS;

/** What `_etl_loads.options` holds under `reading`. A stored format: do not rename the properties. */
export type Reading = Partial<Pick<Settings, ReadingOption>> & {
  /** The root element of an XML input. */
  root?: string;
};

const READING_OPTIONS = Object.keys(FORMAT_KEYS) as ReadingOption[];

type Described = Pick<LoadIdentity, 'format' | 'options'>;

export function givenReading(settings: Settings): Reading {
  const given = READING_OPTIONS.filter((name) => settings[name] !== undefined);
  return Object.fromEntries(given.map((name) => [name, settings[name]]));
}

/** Adds the root element to the options of a plan for XML. A later overwrite compares its input with it. */
export function withRoot(plan: Plan, head: Buffer): Plan {
  const root = plan.format.name === 'xml' ? rootNameOf(head) : undefined;
  if (root === undefined) return plan;
  const options = {
    ...(JSON.parse(plan.options!) as object),
    reading: { ...readingOf({ options: plan.options }), root },
  };
  return { ...plan, options: JSON.stringify(options) };
}

/** Version 0.1 did not store which options were given, so its loads count as having had none. */
export function readingOf({ options }: Described): Reading {
  return (JSON.parse(options ?? '{}') as { reading?: Reading }).reading ?? {};
}

/** The options that were given differently, and that made a difference: one that says what was detected makes none. */
export function changedOptions(earlier: Described, now: Described): ReadingOption[] {
  const [before, after] = [earlier, now].map(readingOf);
  const given = READING_OPTIONS.filter((name) => !isDeepStrictEqual(before[name], after[name]));
  if (given.length === 0 || !earlier.format || !now.format) return [];
  const formats = [earlier.format, now.format].map((format) => JSON.parse(format) as Record<string, unknown>);
  return given.filter((name) => {
    const [a, b] = formats.map((format) => effectOf(name, format));
    return !isDeepStrictEqual(a, b);
  });
}

export function flagOf(name: ReadingOption): string {
  return OPTIONS[name].flag.split(' ')[0];
}

/** Detection adds a wildcard for the kinds of record that it has not seen. */
function effectOf(name: ReadingOption, format: Record<string, unknown>): unknown {
  const value = format[FORMAT_KEYS[name]];
  return name === 'record' ? (value as string[]).filter((selector) => !selector.endsWith('*')).sort() : value;
}
