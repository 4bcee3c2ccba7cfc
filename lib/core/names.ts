import { doubled } from './byte-writer.js';

/** The attribute in which a record that is an entry of a map has its key. */
export const KEY_ATTRIBUTE = '@key';

/** Gives each field name an integer id. An attribute's name starts with `@`. */
export class Names {
  readonly texts: string[] = [];
  /** For each id, the id of the same name without its namespace prefix. */
  locals: Int32Array = new Int32Array(256);
  private readonly ids = new Map<string, number>();

  /** `prefixed` says whether names can have namespace prefixes, which is so only in XML. */
  constructor(readonly prefixed: boolean) {}

  idOf(name: string): number {
    const known = this.ids.get(name);
    if (known !== undefined) return known;

    const id = this.texts.length;
    this.texts.push(name);
    this.ids.set(name, id);
    if (id >= this.locals.length) this.locals = doubled(this.locals);
    const local = this.prefixed && !isNamespaceDeclaration(name) ? this.idOf(withoutPrefix(name)) : id;
    this.locals[id] = local;
    return id;
  }
}

export function withoutPrefix(name: string): string {
  const colon = name.indexOf(':');
  return colon < 0 ? name : (name.startsWith('@') ? '@' : '') + name.slice(colon + 1);
}

/** The last name in a record selector such as `channel/item`. */
export function recordTag(selector: string): string {
  return selector.slice(selector.lastIndexOf('/') + 1);
}

/** The value that an empty element such as `<true/>` or `<no/>` stands for after a key. */
export function booleanOfTag(tag: string): 'true' | 'false' | undefined {
  const name = withoutPrefix(tag).toLowerCase();
  if (name === 'true' || name === 'yes') return 'true';
  return name === 'false' || name === 'no' ? 'false' : undefined;
}

export function isNamespaceDeclaration(name: string): boolean {
  return name === '@xmlns' || name.startsWith('@xmlns:');
}

/** Postgres truncates names to 63 bytes. The other databases allow more. */
export const MAX_NAME_BYTES = 63;
