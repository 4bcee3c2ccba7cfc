import { EtlError, type Position, quoteValue } from '../../core/errors.js';
import type { ConfigField, ConfigNode } from './config-node.js';

/** Returns the fields of an included local file, or no fields if the file is missing and not `required`. */
export type Include = (name: string, required: boolean, from: Position) => Promise<ConfigField[]>;

const BLANK = /[^\S\n]+/y;
const COMMENT = /(?:#|\/\/).*/y;
const UNQUOTED = /(?:[^\s$"{}[\]:=,+#`^?!@*&\\/]|\/(?!\/))+/y;
const INCLUDE = /include\s+(?="|\w+\()/y;
const MAX_DEPTH = 100;

/**
 * Parses HOCON according to its specification, and does no I/O itself. The libraries for Node either lack most of the
 * specification, or add scripts and HTTP includes.
 */
export function parseHocon(text: string, source: string, include: Include): Promise<ConfigNode & { kind: 'object' }> {
  return new Parser(text, source, include).document();
}

class Parser {
  private at = 0;
  /** How far `position` has counted lines. */
  private counted = { at: 0, line: 1 };
  private depth = 0;

  constructor(
    private readonly text: string,
    private readonly source: string,
    private readonly include: Include,
  ) {}

  async document(): Promise<ConfigNode & { kind: 'object' }> {
    this.skipLines();
    const root = await this.object([], this.take(/\{/y) ? '}' : undefined);
    this.skipLines();
    return this.at < this.text.length ? this.unexpected() : root;
  }

  private async object(path: string[], closer: string | undefined): Promise<ConfigNode & { kind: 'object' }> {
    const position = this.position();
    const fields = await this.sequence(closer, () => (this.take(INCLUDE) ? this.included() : this.field(path)));
    return { kind: 'object', fields: fields.flat(), position };
  }

  /** Reads items that are separated by commas or line ends, up to `closer` or, without one, to the end of the file. */
  private async sequence<Item>(closer: string | undefined, read: () => Promise<Item>): Promise<Item[]> {
    const opened = this.position();
    this.depth++;
    if (this.depth > MAX_DEPTH) this.fail(`values are nested more than ${MAX_DEPTH} deep`);
    const items: Item[] = [];
    this.skipLines();
    while (this.text[this.at] !== closer) {
      if (this.at === this.text.length) this.fail(`the bracket that opens here has no ${closer}`, opened);
      items.push(await read());
      const hasLineEnd = this.skipLines();
      const hasComma = this.take(/,/y) !== undefined;
      const isLast = this.at === this.text.length || this.text[this.at] === closer;
      if (!hasLineEnd && !hasComma && !isLast) this.unexpected();
      this.skipLines();
    }
    if (closer) this.at++;
    this.depth--;
    return items;
  }

  private async field(outer: string[]): Promise<ConfigField[]> {
    const position = this.position();
    const path = this.path();
    const fullPath = [...outer, ...path];
    this.skipLines();
    const sign = this.take(/[=:]|\+=|(?=\{)/y) ?? this.fail(`${quoteValue(path.join('.'))} has no value`, position);
    this.skipLines();
    const value = await this.value(fullPath);
    if (sign !== '+=') return [{ path, value }];
    // HOCON defines `a += b` as `a = ${?a} [b]`.
    const earlier: ConfigNode = { kind: 'variable', path: fullPath, optional: true, position };
    return [
      { path, value: { kind: 'joined', parts: [earlier, { kind: 'list', items: [value], position }], position } },
    ];
  }

  private path(): string[] {
    const keys = [''];
    const start = this.at;
    let blank = '';
    for (;;) {
      const quoted = this.quoted();
      const pieces = quoted === undefined ? this.take(UNQUOTED)?.split('.') : [quoted];
      if (!pieces) return this.at === start ? this.unexpected() : keys;
      keys[keys.length - 1] += blank + pieces[0];
      keys.push(...pieces.slice(1));
      blank = this.take(BLANK) ?? '';
    }
  }

  private async value(path: string[]): Promise<ConfigNode> {
    const position = this.position();
    const parts: ConfigNode[] = [];
    let blank: string | undefined;
    for (;;) {
      const part = await this.part(path);
      if (!part) break;
      if (blank) parts.push({ kind: 'text', text: blank, blank: true });
      parts.push(part);
      blank = this.take(BLANK);
    }
    if (parts.length === 0) this.unexpected();
    return parts.length === 1 ? parts[0] : { kind: 'joined', parts, position };
  }

  private async part(path: string[]): Promise<ConfigNode | undefined> {
    const position = this.position();
    if (this.take(/\{/y)) return this.object(path, '}');
    if (this.take(/\[/y)) return { kind: 'list', items: await this.sequence(']', () => this.value(path)), position };
    const opening = this.take(/\$\{\??\s*/y);
    if (opening) {
      const variable: ConfigNode = { kind: 'variable', path: this.path(), optional: opening.includes('?'), position };
      return this.take(/\}/y) ? variable : this.unexpected();
    }
    const quoted = this.quoted();
    if (quoted !== undefined) return { kind: 'text', text: quoted };
    const bare = this.take(/-?\d+(\.\d+)?e\+\d+/iy) ?? this.take(UNQUOTED);
    return bare === undefined ? undefined : { kind: 'text', text: bare === 'null' ? null : bare };
  }

  private quoted(): string | undefined {
    if (this.text.startsWith('"""', this.at)) {
      return (this.take(/"""[^]*?"{3,}/y) ?? this.fail('the """ that opens here is not closed')).slice(3, -3);
    }
    if (this.text[this.at] !== '"') return undefined;
    const written = this.take(/"(?:[^"\\\n]|\\.)*"/y) ?? this.fail('a quote is not closed on its line');
    try {
      return JSON.parse(written.replaceAll('\t', '\\t')) as string;
    } catch {
      return this.fail('a backslash in quotes must be doubled, or the text put in """');
    }
  }

  private async included(): Promise<ConfigField[]> {
    const position = this.position();
    const required = this.take(/required\(\s*/y) !== undefined;
    const kind = this.take(/\w+\(\s*/y)?.replace(/\W/g, '') ?? 'file';
    const name = this.quoted() ?? this.unexpected();
    this.take(/(?:[^\S\n]*\))*/y);
    if (kind === 'file' && !/^\w{2,}:/.test(name)) return this.include(name, required, position);
    throw new EtlError('ETL_JOB', 'only local files can be included.', {
      position,
      hint: 'Reading a job never touches the network. Copy the file beside the job.',
    });
  }

  /** Skips white space and comments. Returns whether a line end was among them. */
  private skipLines(): boolean {
    let ended = false;
    for (;;) {
      if (this.take(/\n/y)) ended = true;
      else if (!this.take(BLANK) && !this.take(COMMENT)) return ended;
    }
  }

  /** Consumes and returns what the sticky pattern matches at the current offset. */
  private take(pattern: RegExp): string | undefined {
    pattern.lastIndex = this.at;
    const found = pattern.exec(this.text)?.[0];
    this.at += found?.length ?? 0;
    return found;
  }

  private position(): Position {
    const { counted } = this;
    for (; counted.at < this.at; counted.at++) if (this.text[counted.at] === '\n') counted.line++;
    return { source: this.source, line: counted.line };
  }

  private unexpected(): never {
    const found = this.text[this.at];
    return this.fail(found === undefined ? 'the file ends too early' : `${quoteValue(found)} cannot stand here`);
  }

  private fail(reason: string, position = this.position()): never {
    const hint = 'Check the brackets, and put values with : = * ? @ or $ in double quotes.';
    throw new EtlError('ETL_JOB', `this is not valid HOCON: ${reason}.`, { position, hint });
  }
}
