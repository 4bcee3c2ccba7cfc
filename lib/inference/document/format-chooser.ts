import type { Settings } from '../../config/settings.js';
import { DEFAULT_LIMITS } from '../../core/limits.js';
import { hasTitle } from '../../formats/csv/detect-csv.js';
import type { FormatOptions } from '../../formats/index.js';
import type { EnvelopeOptions } from '../../formats/parts.js';
import type { Input } from '../../sources/input.js';
import type { InputFormat } from '../../sources/input-format.js';
import { findTable } from '../existing/find-table.js';
import { rootRequestOf, rootTableOf } from '../root-table.js';
import type { SchemaInferrer } from '../schema-inferrer.js';
import { refineFormat } from '../shapes/refine-format.js';
import { describeTable, type TargetSchemas } from '../stored-schemas.js';
import { isChildTable } from '../tidy/free-names.js';
import { rootTableName } from '../tidy/root-names.js';
import { choiceOf, documentId, formatByChoice, type KnownPaths, type RecordChoice } from './choice.js';
import { ChoiceStore } from './choice-store.js';
import { type DocumentOutline, isWildcard, outlineOf } from './outline.js';

/** A record is read in parts from this size on, if the sample already shows that it is very large. */
const EARLY_SPLIT_BYTES = 512 * 1024;

/** Stands for the records of a CSV file in the id of its document. */
const TITLED_ROWS = 'rows';

type TableMaker = 'user' | 'version 1' | 'inference' | 'another family';

/** `input` may be absent if the input belongs to another root table than the run's. */
export interface ChosenFormat {
  table: string;
  input?: InputFormat;
}

/** Decides how an inferred load reads an input, and into which root table, by what the targets already have. */
export class FormatChooser {
  private readonly choiceStores = new Map<string, ChoiceStore>();
  /** The ids of the choices that this run has made or found valid. */
  private readonly valid = new Set<string>();
  private readonly makers = new Map<string, TableMaker>();
  private readonly rootTables = new Map<string, string>();

  /** `table` is the run's root table. */
  constructor(
    private readonly table: string,
    private readonly inferrer: SchemaInferrer,
    private readonly stores: TargetSchemas[],
    private readonly settings: Settings,
    private readonly isStored: boolean,
    private readonly notify: (message: string, level: 'warning') => void,
  ) {}

  async choose(source: Input, detected: InputFormat): Promise<ChosenFormat> {
    const { settings } = this;
    const input = refineFormat(detected, settings, source.name);
    const outline = outlineOf(input, source.name);
    const table = await this.rootTableFor(source, input);
    if (this.hasTitleToStore(source, input)) return { table, input: await this.withTitle(input, table) };
    if (input === detected && !outline) return { table, input };

    // Tables of version 1 keep their layout, and the ledger knows their inputs under their name.
    const firstTable = settings.table === undefined ? rootTableOf(source, detected.format) : table;
    if ((await this.makerOf(firstTable)) === 'version 1') {
      this.warnOfMergedSections(firstTable, outline);
      return { table: firstTable, input: detected };
    }
    if ((await this.makerOf(table)) === 'user') this.warnOfMergedSections(table, outline);
    const isEmpty = input.complete && outline?.records.length === 0 && settings.record === undefined;
    if (!outline || isEmpty || (await this.makerOf(table)) !== 'inference') return { table, input };

    if (this.isStored && settings.record === undefined && outline.records.length > 0) {
      return this.byChoice(choiceOf(outline, input.format, table), input, outline);
    }
    const id = documentId(outline.root, table, input.format.records);
    if (table !== this.table) return { table };
    return { table, input: { ...input, format: await this.withEnvelope(input.format, id, outline, outline.records) } };
  }

  /** For a table that cannot get the column `_section`. */
  private warnOfMergedSections(table: string, outline: DocumentOutline | undefined): void {
    const records = table === this.table && outline?.root ? outline.records : [];
    const tagOf = (path: string): string => path.slice(path.lastIndexOf('/') + 1);
    const merged = records.filter((path) => records.some((other) => other !== path && tagOf(other) === tagOf(path)));
    if (merged.length === 0) return;
    const remedy = 'To load one section, give its path to --record.';
    this.notify(`No column tells the records in ${merged.join(' and ')} apart. ${remedy}`, 'warning');
  }

  /** The user's --skip-lines means what it says. A followed file is loaded in pieces, of which only one has the title. */
  private hasTitleToStore({ growth }: Input, { format, head }: InputFormat): boolean {
    const { skipLines, envelope } = this.settings;
    const isWanted = this.isStored && !growth && (skipLines === undefined || envelope === true);
    return isWanted && format.name === 'csv' && hasTitle(head, format);
  }

  private async withTitle(input: InputFormat, table: string): Promise<InputFormat> {
    if ((await this.makerOf(table)) !== 'inference') return input;
    const envelope = { document: documentId('', table, [TITLED_ROWS]), root: '', stored: true };
    return { ...input, format: { ...input.format, envelope } as FormatOptions };
  }

  private async byChoice(own: RecordChoice, input: InputFormat, outline: DocumentOutline): Promise<ChosenFormat> {
    const choices = this.choicesFor(outline.root || own.table);
    for (const { store, retry } of this.stores) await retry(() => store.claim(this.table));
    let choice = await choices.find(outline);
    while (choice?.table === this.table && !(await this.isValid(choice))) {
      await choices.remove(choice);
      choice = await choices.find(outline);
    }
    if (!choice && own.table === this.table) choice = await choices.add(own, outline);
    if (choice?.table !== this.table) return { table: (choice ?? own).table };
    this.valid.add(choice.id);

    const known = await this.knownPaths(choice.id, outline);
    const chosen = formatByChoice(choice, known, input.format, outline);
    const format = await this.withEnvelope(chosen, choice.id, outline, choice.records);
    const isAsDetected = own.id === choice.id;
    const description = isAsDetected ? input.description : describeChoice(choice);
    return { table: this.table, input: { ...input, format, description } };
  }

  /** `records` are the paths of the records that the format selects. */
  private async withEnvelope(
    format: FormatOptions,
    document: string,
    outline: DocumentOutline,
    records: string[],
  ): Promise<FormatOptions> {
    if (format.name !== 'xml' && format.name !== 'json') return format;
    const envelope: EnvelopeOptions = { document, root: outline.root, stored: this.isStored };
    if (!this.isStored) return { ...format, envelope };

    if (format.records.some(isWildcard) && records.length > 0 && this.settings.record === undefined) {
      const { fields } = await this.knownPaths(document, outline);
      envelope.fields = fields.map((path) => `/${outline.root}/${path}`);
    }
    const isLarge = records.some((path) => outline.large.includes(path));
    const isLines = format.name === 'json' && format.layout === 'lines';
    if (!isLines && (await this.maySplit()))
      envelope.splitAbove = isLarge ? EARLY_SPLIT_BYTES : DEFAULT_LIMITS.recordBytes;
    return { ...format, envelope };
  }

  /** An upsert and a rescue need the whole record at once, and a user who sets the size limit expects it to hold. */
  private async maySplit(): Promise<boolean> {
    const { key, evolve = 'add', limits } = this.settings;
    if (key !== undefined || evolve !== 'add' || limits.recordBytes !== DEFAULT_LIMITS.recordBytes) return false;
    return !(await describeTable(this.stores, this.table))?.key.length;
  }

  private async knownPaths(document: string, { root }: DocumentOutline): Promise<KnownPaths> {
    return (await this.inferrer.documentKind({ document, root })).knownPaths;
  }

  /** Once its root table is dropped, a choice no longer holds. */
  private async isValid({ id, table }: RecordChoice): Promise<boolean> {
    return this.valid.has(id) || (await describeTable(this.stores, table))?.inferred === true;
  }

  private choicesFor(root: string): ChoiceStore {
    const name = `records in ${root} ${this.settings.table === undefined ? '' : this.table}`;
    if (!this.choiceStores.has(name)) this.choiceStores.set(name, new ChoiceStore(name, this.stores));
    return this.choiceStores.get(name)!;
  }

  private async rootTableFor(source: Input, input: InputFormat): Promise<string> {
    const { settings, stores } = this;
    const request = settings.table ?? rootRequestOf(source, input, settings);
    const key = JSON.stringify(request);
    if (!this.rootTables.has(key)) {
      const table = typeof request === 'string' ? findTable(request, stores, true) : rootTableName(request, stores);
      this.rootTables.set(key, await table);
    }
    return this.rootTables.get(key)!;
  }

  /** A table that does not exist yet will be made by inference. */
  private async makerOf(table: string): Promise<TableMaker> {
    if (!this.makers.has(table)) {
      const existing = await describeTable(this.stores, table);
      if (existing && !existing.inferred) this.makers.set(table, 'user');
      else if (isChildTable(existing)) this.makers.set(table, 'another family');
      else this.makers.set(table, existing && (await this.hasVersion1(table)) ? 'version 1' : 'inference');
    }
    return this.makers.get(table)!;
  }

  private async hasVersion1(table: string): Promise<boolean> {
    for (const { store, retry } of this.stores) {
      const text = await retry(() => store.read(table));
      if (text && (JSON.parse(text) as { version: number }).version === 1) return true;
    }
    return false;
  }
}

function describeChoice({ format, records, table }: RecordChoice): string {
  const whole = format.name === 'xml' ? 'XML with one record' : 'JSON with one record';
  const listed = `${format.name === 'xml' ? 'XML' : 'JSON'} with the records in ${records.join(', ')}`;
  return `${records.includes('') ? whole : listed}, like the first file in ${table}`;
}
