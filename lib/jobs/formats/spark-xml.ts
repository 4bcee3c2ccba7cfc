import { type Json, JsonDuckDBValueConverter } from '@duckdb/node-api';
import { EtlError, quoteValue } from '../../core/errors.js';
import type { Column, DataType } from '../../db/duckdb/data-type.js';
import { mapLeaves, textSql, typedValue } from '../../db/duckdb/value-sql.js';
import { escapeXmlAttribute, escapeXmlText } from '../../mapping/node-text.js';
import { inputFormat } from '../../sources/input-format.js';
import { textWriter, timeOptions } from '../output/text-writer.js';
import { recordFileReader, type RecordFormat } from '../records/record-file-reader.js';
import { scalarOptions } from '../records/scalars.js';
import type { TypingRules, XmlNaming } from '../records/typing-rules.js';
import type { FileFormat } from './job-format.js';
import type { SparkOptions } from './spark-options.js';

type Naming = Pick<XmlNaming, 'attributePrefix' | 'valueTag'>;

const NAME = /^[\p{L}_:][\p{L}\p{M}\p{N}_:.\u00b7-]*$/u;
// eslint-disable-next-line no-control-regex
const FORBIDDEN = /[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]/;

/** XML with the options and defaults of spark-xml. A load's XML reader does the parsing. */
export const sparkXml: FileFormat = {
  reader(options, schema) {
    const record = [options.text('rowTag') ?? 'ROW'];
    // Read only to avoid a warning: rows are found under any root, and may always span lines.
    options.text('rootTag');
    options.flag('multiLine');
    const typing: TypingRules = {
      scalars: scalarOptions(options),
      infer: options.flag('inferSchema') ?? true,
      spark: 'nested',
      trim: options.flag('ignoreSurroundingSpaces'),
      nullValue: options.text('nullValue') ?? (options.flag('treatEmptyValuesAsNulls') ? '' : undefined),
      xml: {
        ...namingOptions(options),
        excludeAttribute: options.flag('excludeAttribute') ?? false,
        ignoreNamespace: options.flag('ignoreNamespace') ?? false,
      },
    };
    const resolveFormat: RecordFormat['resolveFormat'] = async (input, content) =>
      (await inputFormat(input, content, { format: 'xml', record }, true)).format;
    return recordFileReader({ typing, schema, resolveFormat }, options);
  },

  writer(options) {
    const rowTag = checkedName(options.text('rowTag') ?? 'ROW');
    const rootTag = checkedName(options.text('rootTag') ?? 'ROWS');
    const writer = new ElementWriter(namingOptions(options), options.text('nullValue'));
    const style = timeOptions(options);
    return textWriter('.xml', options, ({ sql, columns }, duckdb, encoding) => {
      const values = columns.map((column) =>
        mapLeaves(typedValue(column), column.type, (value, type) => textSql(value, type, style)),
      );
      async function* lines(): AsyncGenerator<string[]> {
        for await (const chunk of duckdb.stream(`SELECT ${values.join(', ')} FROM ${sql}`)) {
          yield chunk.convertRows(JsonDuckDBValueConverter).map((row) => `  ${writer.parent(rowTag, columns, row)}`);
        }
      }
      return {
        opening: `<?xml version="1.0" encoding="${encoding}"?>\n<${rootTag}>`,
        closing: `</${rootTag}>`,
        lines: lines(),
      };
    });
  },
};

function namingOptions(options: SparkOptions): Naming {
  return { attributePrefix: options.text('attributePrefix') ?? '_', valueTag: options.text('valueTag') ?? '_VALUE' };
}

/** Writes XML for values whose scalars are already strings. A list repeats its element, and a NULL field is omitted. */
class ElementWriter {
  constructor(
    private readonly naming: Naming,
    private readonly nullValue: string | undefined,
  ) {}

  parent(tag: string, fields: Column[], values: Json[]): string {
    const { attributePrefix, valueTag } = this.naming;
    let attributes = '';
    let content = '';
    fields.forEach(({ name, type }, at) => {
      const value = values[at] ?? this.nullValue;
      if (value === undefined) return;
      const attribute = attributePrefix && name.startsWith(attributePrefix) ? name.slice(attributePrefix.length) : '';
      if (typeof value === 'string' && name === valueTag) content += escapeXmlText(checkedText(value));
      else if (typeof value === 'string' && NAME.test(attribute))
        attributes += ` ${attribute}="${escapeXmlAttribute(checkedText(value))}"`;
      else content += this.element(checkedName(name), type, value);
    });
    return `<${tag}${attributes}${content ? `>${content}</${tag}>` : '/>'}`;
  }

  private element(tag: string, type: DataType, value: Json): string {
    if (value === null || typeof value === 'string')
      return `<${tag}>${escapeXmlText(checkedText(value ?? this.nullValue ?? ''))}</${tag}>`;
    if (type.kind === 'struct') {
      const values = type.fields.map(({ name }) => (value as Record<string, Json>)[name]);
      return this.parent(tag, type.fields, values);
    }
    if (type.kind === 'map') {
      const entries = value as { key: string; value: Json }[];
      const fields = entries.map(({ key }) => ({ name: key, type: type.value }));
      const values = entries.map((entry) => entry.value);
      return this.parent(tag, fields, values);
    }
    const { item } = type as DataType & { kind: 'list' };
    const itemElement = (each: Json): string =>
      item.kind === 'list' ? this.parent(tag, [{ name: 'item', type: item }], [each]) : this.element(tag, item, each);
    return (value as Json[]).map(itemElement).join('');
  }
}

function checkedText(text: string): string {
  if (!FORBIDDEN.test(text)) return text;
  const hint = 'Take it out with regexp_replace, or write another format.';
  throw new EtlError('ETL_ENCODING', `${quoteValue(text)} holds a control character, which XML cannot.`, { hint });
}

function checkedName(name: string): string {
  if (NAME.test(name)) return name;
  throw new EtlError('ETL_JOB', `${quoteValue(name)} cannot name an XML element.`, { hint: 'Rename it.' });
}
