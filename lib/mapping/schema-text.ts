/**
 * The parser for schema strings such as `id INT, tags ARRAY<STRING>`. Loads and jobs each interpret the type names
 * themselves.
 */
import { quoteValue } from '../core/errors.js';

export type DeclaredType =
  /** For `DECIMAL(9, 2)`, `word` is `DECIMAL` in the case that it was written in, and `sizes` is 9 and 2. */
  | { kind: 'scalar'; word: string; sizes: number[] }
  | { kind: 'list'; item: DeclaredType }
  | { kind: 'map'; key: DeclaredType; value: DeclaredType }
  | { kind: 'struct'; fields: DeclaredField[] };

export interface DeclaredField {
  name: string;
  type: DeclaredType;
  notNull: boolean;
}

/** Throws the caller's error for a reason such as `a type is missing at its end`. */
type Fail = (reason: string) => never;

const TOKEN = /`(?:[^`]|``)*`|"(?:[^"]|"")*"|'[^']*'|[^\s<>(),:]+|\S/g;
const WORD = /^[^<>(),:]/;

export function readFields(text: string, fail: Fail): DeclaredField[] {
  const reader = new SchemaReader(text, fail);
  return reader.expectEnd(reader.fields());
}

export function readType(text: string, fail: Fail): DeclaredType {
  const reader = new SchemaReader(text, fail);
  return reader.expectEnd(reader.type());
}

class SchemaReader {
  private readonly tokens: string[];

  constructor(
    text: string,
    private readonly fail: Fail,
  ) {
    this.tokens = text.match(TOKEN) ?? [];
  }

  fields(): DeclaredField[] {
    return this.list(() => {
      const name = unquoted(this.next(WORD, 'a name'));
      this.skip(':');
      const type = this.type();
      const notNull = this.skip('NOT');
      if (notNull) this.expect('NULL');
      if (this.skip('COMMENT')) this.next(WORD, 'a comment');
      return { name, type, notNull };
    });
  }

  type(): DeclaredType {
    if (this.skip('STRUCT')) return { kind: 'struct', fields: this.within('<', () => this.fields(), '>') };
    if (this.skip('ARRAY')) return { kind: 'list', item: this.within('<', () => this.type(), '>') };
    if (this.skip('MAP')) return this.within('<', () => this.mapType(), '>');
    const word = this.next(WORD, 'a type');
    const size = (): number => Number(this.next(/^\d+$/, 'a number'));
    return { kind: 'scalar', word, sizes: this.tokens[0] === '(' ? this.within('(', () => this.list(size), ')') : [] };
  }

  expectEnd<T>(result: T): T {
    return this.tokens.length === 0 ? result : this.missing('a comma');
  }

  private mapType(): DeclaredType {
    const key = this.type();
    this.expect(',');
    return { kind: 'map', key, value: this.type() };
  }

  private list<T>(item: () => T): T[] {
    const items = [item()];
    while (this.skip(',')) items.push(item());
    return items;
  }

  private within<T>(open: string, read: () => T, close: string): T {
    this.expect(open);
    const inner = read();
    this.expect(close);
    return inner;
  }

  private next(pattern: RegExp, wanted: string): string {
    return pattern.test(this.tokens[0] ?? '') ? this.tokens.shift()! : this.missing(wanted);
  }

  private skip(token: string): boolean {
    const isNext = this.tokens[0]?.toUpperCase() === token;
    if (isNext) this.tokens.shift();
    return isNext;
  }

  private expect(token: string): void {
    if (!this.skip(token)) this.missing(`"${token}"`);
  }

  private missing(wanted: string): never {
    const [found] = this.tokens;
    return this.fail(`${wanted} is missing ${found === undefined ? 'at its end' : `before ${quoteValue(found)}`}`);
  }
}

function unquoted(name: string): string {
  return name.replace(/^([`"])(.*)\1$/s, (_, mark: string, inner: string) => inner.replaceAll(mark + mark, mark));
}
