import { Ascii } from '../../core/ascii.js';
import type { ByteWriter } from '../../core/byte-writer.js';
import { type Problem, quoteValue } from '../../core/errors.js';
import { Field, Flag, Node, type RecordTree } from '../../core/record-tree.js';
import { type DataType, findColumn, sqlType } from '../../db/duckdb/data-type.js';
import { asJson, innerXml } from '../../mapping/node-text.js';
import { converter, plainText } from './scalars.js';
import type { KeyedColumn } from './spark-shape.js';
import { columnName, fieldKey, isSmallNumber, OWN_TEXT, scalarText, type TypingRules } from './typing-rules.js';

/** Writes the JSON value for a node. */
type Encode = (node: number) => void;

const COMPOUND = Flag.List | Flag.Object | Flag.Branch;
/** The slot of a field that no column takes. Any other slot is an index into the columns. */
const UNUSED = -1;

const isVisibleAscii = (byte: number): boolean => byte > Ascii.Space && byte < 0x80;

/**
 * Writes records as nested JSON with exactly the given column types, for `TableLoader`. As in Spark, a value that does
 * not fit its type becomes null. A load's `RowEncoder` is unrelated: it writes flat rows for a SQL sink.
 */
export class SparkRowEncoder {
  /** The first type mismatch in the current record. The caller resets this before each record. */
  problem: Problem | undefined;
  /** Writes the members of a record's object, each followed by a comma. */
  readonly members: Encode;

  constructor(
    columns: KeyedColumn[],
    private readonly typing: TypingRules,
    private readonly tree: RecordTree,
    private readonly out: ByteWriter,
  ) {
    this.members = this.membersOf(columns, '');
  }

  /** Writes a closing bracket, in place of the trailing comma if there is one. */
  close(bracket: number): void {
    const { out } = this;
    if (out.bytes[out.length - 1] === Ascii.Comma) out.length--;
    out.byte(bracket);
  }

  private membersOf(fields: KeyedColumn[], path: string): Encode {
    const { tree, out, typing } = this;
    const slotOfKey = (key: string | undefined): number => {
      if (key === undefined) return UNUSED;
      const declared = fields.filter((each) => !each.key);
      const field = fields.find((each) => each.key === key) ?? findColumn(declared, columnName(key, typing));
      return field ? fields.indexOf(field) : UNUSED;
    };
    const slotsByName: number[] = [];
    const slotOf = (node: number): number =>
      (slotsByName[tree.nodes[node + Field.Name]] ??= slotOfKey(fieldKey(tree.nameOf(node), typing)));
    const textSlot = typing.xml ? slotOfKey(OWN_TEXT) : UNUSED;
    const labels = fields.map(({ name }) => Buffer.from(`${JSON.stringify(name)}:`));
    // XML has no arrays: a list is an element that repeats. So the encoder of a list is given the parent node.
    const repeats = fields.map(({ type }) => typing.xml !== undefined && type.kind === 'list');
    const encoders = fields.map(({ name, type }, slot): Encode => {
      if (slot === textSlot) return this.scalar(type, path + name, true);
      if (!repeats[slot] || type.kind !== 'list') return this.value(type, path + name);
      return this.items(this.value(type.item, path + name), (node) => slotOf(node) === slot);
    });
    const found = new Int32Array(fields.length);

    return (node) => {
      const { nodes } = tree;
      found.fill(Node.None);
      for (let child = node + Field.Size; child < nodes[node + Field.End]; child = nodes[child + Field.End]) {
        const slot = slotOf(child);
        if (slot !== UNUSED) found[slot] = repeats[slot] ? node : child;
      }
      if (textSlot !== UNUSED) found[textSlot] = node;
      for (let slot = 0; slot < found.length; slot++) {
        if (found[slot] === Node.None) continue;
        out.copy(labels[slot], 0, labels[slot].length);
        encoders[slot](found[slot]);
        out.byte(Ascii.Comma);
      }
    };
  }

  private value(type: DataType, path: string): Encode {
    const { tree, out } = this;
    const compound = (flag: Flag, encode: Encode): Encode => {
      return (node) => {
        if (tree.has(node, Flag.Null)) out.text('null');
        else if (this.typing.xml || tree.has(node, flag)) encode(node);
        else this.writeMismatch(node, type, path);
      };
    };
    const object = (members: Encode): Encode =>
      compound(Flag.Object, (node) => {
        out.byte(Ascii.OpenBrace);
        members(node);
        this.close(Ascii.CloseBrace);
      });
    if (type.kind === 'struct') return object(this.membersOf(type.fields, `${path}.`));
    if (type.kind === 'map') return object(this.entries(type.key, this.value(type.value, path), path));
    if (type.kind === 'list')
      return compound(
        Flag.List,
        this.items(this.value(type.item, path), () => true),
      );
    return this.scalar(type, path, false);
  }

  private items(encode: Encode, isItem: (node: number) => boolean): Encode {
    const { tree, out } = this;
    return (node) => {
      out.byte(Ascii.OpenBracket);
      for (let child = node + Field.Size; child < tree.nodes[node + Field.End]; child = tree.nodes[child + Field.End]) {
        if (!isItem(child)) continue;
        encode(child);
        out.byte(Ascii.Comma);
      }
      this.close(Ascii.CloseBracket);
    };
  }

  /** Encodes the entries of a map. An entry whose key does not fit is left out, since a key cannot be null. */
  private entries(keyType: DataType, encode: Encode, path: string): Encode {
    const { tree, out, typing } = this;
    const convert = keyType.kind === 'varchar' ? undefined : converter(keyType, typing.scalars);
    return (node) => {
      // Of repeated keys, the last one wins.
      const childByKey = new Map(tree.children(node).map((each) => [fieldKey(tree.nameOf(each), typing), each]));
      for (const [key, child] of childByKey) {
        if (key === undefined) continue;
        const name = columnName(key, typing);
        const value = convert ? convert(name) : name;
        if (value === undefined) {
          this.problem ??= typeMismatch(`a key of ${path}`, name, keyType);
          continue;
        }
        out.text(convert ? `"${value}":` : `${JSON.stringify(value)}:`);
        encode(child);
        out.byte(Ascii.Comma);
      }
    };
  }

  /** With `isOwnText`, only the XML element's own text is encoded, because its children go to other fields. */
  private scalar(type: DataType, path: string, isOwnText: boolean): Encode {
    const { tree, out, typing } = this;
    const convert = type.kind === 'varchar' ? undefined : converter(type, typing.scalars);
    const isVerbatim = !convert && !isOwnText && typing.nullValue === undefined;
    const takesDigits = ['integer', 'bigint', 'double'].includes(type.kind);
    return (node) => {
      if (tree.has(node, Flag.Null)) return out.text('null');
      if (!isOwnText && tree.has(node, COMPOUND)) {
        if (convert) return this.writeMismatch(node, type, path);
        return out.text(JSON.stringify(typing.xml ? innerXml(tree, node) : asJson(tree, node)));
      }
      if ((isVerbatim || (takesDigits && isSmallNumber(tree, node, typing))) && this.copyPlain(node)) return;
      const text = scalarText(tree, node, typing);
      if (text === null || ((convert || isOwnText) && text.trim() === '')) return out.text('null');
      if (!convert) return out.text(JSON.stringify(text));
      const value = convert(plainText(text, typing.scalars));
      if (value === undefined) this.writeMismatch(node, type, path);
      else out.text(`"${value}"`);
    };
  }

  /** The fast path: copies the node's bytes as a JSON string. Returns false if they need escaping or trimming. */
  private copyPlain(node: number): boolean {
    const { tree, out } = this;
    const from = tree.text.bytes;
    const end = tree.nodes[node + Field.TextEnd];
    let at = tree.nodes[node + Field.TextStart];
    if (this.typing.trim && !(isVisibleAscii(from[at]) && isVisibleAscii(from[end - 1]))) return false;
    out.reserve(end - at + 2);
    const to = out.bytes;
    let length = out.length;
    to[length++] = Ascii.Quote;
    for (; at < end; at++) {
      const byte = (to[length++] = from[at]);
      if (byte < Ascii.Space || byte === Ascii.Quote || byte === Ascii.Backslash) return false;
    }
    to[length++] = Ascii.Quote;
    out.length = length;
    return true;
  }

  private writeMismatch(node: number, type: DataType, path: string): void {
    const text = this.tree.has(node, COMPOUND) ? asJson(this.tree, node) : this.tree.lead(node);
    this.problem ??= typeMismatch(path, text, type);
    this.out.text('null');
  }
}

function typeMismatch(place: string, text: string, type: DataType): Problem {
  return { code: 'ETL_CAST', reason: `${place} holds ${quoteValue(text)}, but its type is ${sqlType(type)}.` };
}
