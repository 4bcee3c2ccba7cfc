import { recordTag, withoutPrefix } from '../../core/names.js';
import { type ColumnSchema, serialOf, type TableSchema } from '../../core/schema.js';
import { suggest } from '../../core/suggest.js';
import type { ColumnMapping, TableMapping } from '../../mapping/mapping.js';
import { parsePath, quoteStep } from '../../mapping/path.js';
import { compileFormat } from '../../mapping/temporal.js';
import { checkAt, ConfigError, type KeyPath } from '../config-error.js';
import { checkMerging, defaultType, identitiesOf, needsIdentities } from './compile-merging.js';
import { ownerOf } from './compile-owner.js';
import { hasSource, type ValueCompiler } from './compile-values.js';
import type { ColumnSpec, PipelineSpec, TableSpec } from './pipeline-schema.js';

/** The keys of a column that apply only to some types, with those types. */
const TYPE_KEYS = {
  length: ['text'],
  precision: ['decimal'],
  scale: ['decimal'],
  format: ['date', 'timestamp'],
  zone: ['timestamp'],
  decimalMark: ['integer', 'bigint', 'decimal', 'float'],
};

const MAX_SCALE_WITHOUT_PRECISION = 30;

/** Compiles the tables of a pipeline, and orders them so that each table follows the tables that it references. */
export class TableCompiler {
  private readonly compiled = new Map<string, TableMapping>();
  /** A reference to one of these tables would close a cycle. */
  private readonly inProgress = new Set<string>();

  constructor(
    private readonly pipeline: PipelineSpec,
    private readonly values: ValueCompiler,
  ) {}

  all(): TableMapping[] {
    const names = Object.keys(this.pipeline.tables);
    if (names.length === 0) throw new ConfigError(['tables'], 'there is no table.');
    checkDistinct(names, ['tables']);
    for (const name of names) this.table(name);
    const tables = [...this.compiled.values()];
    if (!this.pipeline.identity) return tables;

    const identity = this.values.value(this.pipeline.identity, ['identity']);
    if (!tables.some(({ schema }) => schema.merging)) {
      throw new ConfigError(
        ['identity'],
        'no table merges its rows.',
        'To have one row for each record, give its table a key.',
      );
    }
    const identities = tables
      .filter(({ schema }) => needsIdentities(schema))
      .map((each) => identitiesOf(each, identity));
    checkDistinct([...names, ...identities.map(({ schema }) => schema.name)], ['tables']);
    return [...tables, ...identities];
  }

  private table(name: string): TableMapping {
    if (this.compiled.has(name)) return this.compiled.get(name)!;
    const keyPath = ['tables', name];
    const spec = this.pipeline.tables[name];
    this.check(name, spec, keyPath);
    this.inProgress.add(name);

    const key = spec.key ?? [];
    const declared = Object.keys(spec.columns);
    const order = [...key, ...declared.filter((column) => !key.includes(column))];
    const columns = order.map((column) => {
      const basics = { name: column, position: declared.indexOf(column), required: key.includes(column) };
      return this.column(name, basics, spec.columns[column], [...keyPath, 'columns', column]);
    });
    const jsonKey = columns.find(({ schema }) => schema.type === 'json' && key.includes(schema.name));
    if (jsonKey)
      throw new ConfigError([...keyPath, 'key'], `${jsonKey.schema.name} is JSON, which cannot be in a key.`);

    // The main table of a kind of record is the first table that the file lists for that kind.
    const { tables } = this.pipeline;
    const mainTable = Object.keys(tables).find((other) => tables[other].record === spec.record);
    const schema: TableSchema = {
      name,
      columns: columns.map((each) => each.schema),
      key,
      keep: spec.keep,
      main: mainTable === name,
    };
    if (schema.columns.some(({ merge }) => merge)) schema.merging = true;
    checkMerging(schema, keyPath);
    checkIds(schema, spec, keyPath);
    schema.owner = ownerOf(schema, spec, this.compiled, keyPath);
    const where = this.values.conditions(spec.where, [...keyPath, 'where']);
    const mapping = {
      schema,
      record: spec.record,
      each: spec.each,
      where,
      columns: columns.map((each) => each.mapping),
    };
    this.inProgress.delete(name);
    this.compiled.set(name, mapping);
    return mapping;
  }

  private check(name: string, { columns, key = [], each, record }: TableSpec, keyPath: KeyPath): void {
    const declared = Object.keys(columns);
    if (name.startsWith('_etl_')) throw new ConfigError(keyPath, 'names that start with _etl_ are reserved.');
    if (declared.length === 0) throw new ConfigError([...keyPath, 'columns'], 'there is no column.');
    checkDistinct(declared, [...keyPath, 'columns']);
    checkDistinct(key, [...keyPath, 'key']);
    const unknown = key.find((column) => !declared.includes(column));
    if (unknown !== undefined)
      throw new ConfigError([...keyPath, 'key'], `"${unknown}" is not a column.`, suggest(unknown, declared));
    const tagOf = (selector: string): string => withoutPrefix(recordTag(selector));
    // With kindAttribute, only the input says which kinds there are.
    if (
      record !== undefined &&
      !this.pipeline.kindAttribute &&
      !this.pipeline.record?.some((other) => ['*', tagOf(record)].includes(tagOf(other)))
    ) {
      throw new ConfigError(
        [...keyPath, 'record'],
        `"${record}" is not a record of the pipeline.`,
        suggest(record, this.pipeline.record ?? []),
      );
    }
    checkAt([...keyPath, 'each'], () => parsePath(each ?? '.'));
  }

  private column(
    table: string,
    basics: Pick<ColumnSchema, 'name' | 'position' | 'required'>,
    spec: ColumnSpec,
    keyPath: KeyPath,
  ): { schema: ColumnSchema; mapping: ColumnMapping } {
    const {
      type = defaultType(spec),
      length,
      precision,
      scale,
      format,
      zone,
      decimalMark,
      verbatim,
      index,
      lookup,
      merge,
    } = spec;
    const required = basics.required || spec.required === true;
    let schema: ColumnSchema = {
      ...basics,
      required,
      type,
      length,
      precision,
      scale,
      zoned: zone !== undefined,
      index,
      lookup,
      merge,
      list: spec.list === true || merge === 'distinct' || undefined,
    };
    if (spec.meta === 'id') schema = { ...schema, type: 'bigint', required: true, serial: table };
    if (spec.references) schema = { ...schema, ...this.reference(spec, [...keyPath, 'references']) };

    for (const [key, types] of Object.entries(TYPE_KEYS)) {
      if (!(key in spec) || types.includes(schema.type)) continue;
      throw new ConfigError(
        [...keyPath, key],
        `${key} does not apply to the type ${schema.type}.`,
        `Set type: ${types.join(' or ')}.`,
      );
    }
    if ((scale ?? 0) > (precision ?? MAX_SCALE_WITHOUT_PRECISION))
      throw new ConfigError(
        [...keyPath, 'scale'],
        `scale may be no larger than the precision, or than ${MAX_SCALE_WITHOUT_PRECISION} without one.`,
      );
    if (lookup && Object.hasOwn(this.pipeline.tables, lookup.table)) {
      throw new ConfigError(
        [...keyPath, 'lookup'],
        `${lookup.table} is filled by the look-up.`,
        'Take it out of tables.',
      );
    }
    format?.forEach((written) => checkAt([...keyPath, 'format'], () => compileFormat(written)));
    if (zone) checkAt([...keyPath, 'zone'], () => new Intl.DateTimeFormat('en', { timeZone: zone }));
    if (verbatim) checkAt([...keyPath, 'verbatim'], () => new RegExp(verbatim));

    const implied = merge === 'count' ? { value: '1' } : { path: [quoteStep(basics.name)] };
    const source = hasSource(spec) ? spec : { ...spec, ...implied };
    const value = schema.reference?.copied ? undefined : this.values.value(source, keyPath);
    return {
      schema,
      mapping: { value, onInvalid: spec.onInvalid ?? 'reject', formats: format, zone, decimalMark, verbatim },
    };
  }

  /** Compiles `references`. The column also takes the type of the column that it references. */
  private reference(spec: ColumnSpec, keyPath: KeyPath): Partial<ColumnSchema> {
    const [, table, column] = /^(.+)\.([^.]+)$/s.exec(spec.references!)!;
    // Without a source of its own, the column copies its value from the parent's row.
    const copied = !hasSource(spec);
    if (spec.lookup) throw new ConfigError(keyPath, 'references and lookup exclude each other.');
    if (copied && spec.clean)
      throw new ConfigError(keyPath, 'a value that is copied from its parent cannot be cleaned.', 'Give it a path.');
    if (this.inProgress.has(table)) {
      throw new ConfigError(
        keyPath,
        `the reference to ${table} goes in a circle, so no table can be written first.`,
        'Make it a plain column.',
      );
    }
    if (!Object.hasOwn(this.pipeline.tables, table)) {
      if (!copied) return { reference: { table, column, keyIndex: 0, copied } };
      const hint = `${suggest(table, Object.keys(this.pipeline.tables))} For a table outside the pipeline, give the column a path.`;
      throw new ConfigError(keyPath, `the pipeline has no table "${table}".`, hint);
    }

    const { key, columns } = this.table(table).schema;
    if (copied && serialOf(this.table(table).schema)?.name === column) {
      return { type: 'bigint', serial: table, reference: { table, column, keyIndex: 0, copied } };
    }
    const keyIndex = key.indexOf(column);
    if (keyIndex < 0)
      throw new ConfigError(keyPath, `"${column}" is not in the key of ${table}.`, suggest(column, key));
    if (key.length > 1 && !copied)
      throw new ConfigError(keyPath, `the key of ${table} has several columns.`, 'Leave out the path, to copy it.');
    if (columns[keyIndex].lookup)
      throw new ConfigError(keyPath, `${spec.references} is a look-up.`, 'Use the same look-up here.');
    const { type, length, precision, scale, zoned } = columns[keyIndex];
    return { type, length, precision, scale, zoned, reference: { table, column, keyIndex, copied } };
  }
}

/** Ids are generated as rows are written, so an id cannot be part of the key that decides which rows to write. */
function checkIds({ name, columns, key, main }: TableSchema, { each }: TableSpec, keyPath: KeyPath): void {
  const ids = columns.filter(({ serial }) => serial !== undefined);
  if (ids.filter(({ serial }) => serial === name).length > 1)
    throw new ConfigError(keyPath, 'a table can have one id.');
  const mayHaveBoth = main && each === undefined && ids.every((id) => id.serial === name && !key.includes(id.name));
  if (key.length === 0 || ids.length === 0 || mayHaveBoth) return;
  const hint = "Only the record's own table can have both, and its id may not be in the key.";
  throw new ConfigError([...keyPath, 'key'], 'this table cannot have a key, since it has generated ids.', hint);
}

function checkDistinct(names: string[], keyPath: KeyPath): void {
  const lowerCase = names.map((name) => name.toLowerCase());
  const repeated = names.find((_, index) => lowerCase.indexOf(lowerCase[index]) < index);
  if (repeated !== undefined)
    throw new ConfigError(
      [...keyPath, repeated],
      `"${repeated}" stands twice.`,
      'Names must differ by more than case.',
    );
}
