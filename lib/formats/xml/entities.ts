import { characterEntities } from 'character-entities';
import { BadRecord, formatCount } from '../../core/errors.js';

/** Entity names and their replacement texts. An external entity has `null`, and is never read. */
export type Declarations = Record<string, string | null>;

const PREDEFINED = new Map(Object.entries({ amp: '&', lt: '<', gt: '>', quot: '"', apos: "'" }));
const DECLARATION =
  /<!--[\s\S]*?-->|<!ENTITY\s+([^\s%]+)\s+(?:"([^"]*)"|'([^']*)'|(?:SYSTEM|PUBLIC)\b)|"[^"<]*"|'[^'<]*'/g;
const REFERENCE = /&([^\s&;<]*)(;?)/g;
const MAX_NESTING = 40;

/**
 * The general entities of a DTD or of a DOCTYPE's internal subset. As XML requires, the first declaration of a name
 * wins.
 */
export function parseDeclarations(dtd: string): Declarations {
  const found = new Map<string, string | null>();
  for (const [, name, double, single] of dtd.replace(/\r\n?/g, '\n').matchAll(DECLARATION)) {
    if (name === undefined || found.has(name)) continue;
    const literal = double ?? single;
    found.set(name, literal?.replace(/&(#\w+);/g, (whole, code: string) => character(code) ?? whole) ?? null);
  }
  return Object.fromEntries(found);
}

/**
 * The character for a predefined entity or a character reference such as `#xE9`. Undefined for any other name, and for
 * a character that XML forbids.
 */
export function character(name: string): string | undefined {
  if (!name.startsWith('#')) return PREDEFINED.get(name);
  if (!/^#(\d+|x[\da-fA-F]+)$/.test(name)) return undefined;
  const code = name[1] === 'x' ? parseInt(name.slice(2), 16) : parseInt(name.slice(1), 10);
  const control = code < 0x20 && code !== 0x09 && code !== 0x0a && code !== 0x0d;
  return control || (code >= 0xd800 && code <= 0xdfff) || code > 0x10ffff ? undefined : String.fromCodePoint(code);
}

/**
 * Expands named entities: first the document's own, then those of its DTD, then HTML's. Expansion is limited per
 * record.
 */
export class Entities {
  private remaining = 0;
  private readonly sizes = new Map<string, number>();

  constructor(
    private readonly layers: Declarations[],
    private readonly limit: number,
  ) {}

  startRecord(): void {
    this.remaining = this.limit;
  }

  /** The entity's text, if the text needs no further parsing and is within the limit. */
  plainText(name: string): string | undefined {
    const declared = this.declared(name);
    const isExternal = declared === null;
    const text = isExternal ? undefined : (declared ?? html(name));
    if (text === undefined || /[&<\t\n\r]/.test(text)) return undefined;
    this.remaining -= text.length + 1;
    return this.remaining < 0 ? undefined : text;
  }

  /** Expands the entities in `xml`, so that only character references remain. */
  expand(xml: string, inAttribute: boolean, depth = 0): string {
    return xml.replace(REFERENCE, (_, name: string, semicolon: string) => {
      if (!semicolon || !name) throw malformed('a bare & stands in the text.', 'XML writes it as &amp;.');
      const simple = character(name);
      if (simple !== undefined) return asReferences(simple);
      if (name.startsWith('#')) throw malformed(`&${name}; is not a character that XML allows.`);

      const declared = this.declared(name);
      if (declared === null) throw malformed(`&${name}; is an external entity, and those are never read.`);
      const text = declared ?? html(name);
      if (text === undefined) throw malformed(`the entity &${name}; is not declared.`, 'Name its DTD with --dtd.');
      if (depth > MAX_NESTING) throw this.limitExceeded();
      // The size of an outermost entity includes the entities inside it.
      if (depth === 0) {
        this.remaining -= this.sizeOf(name);
        if (this.remaining < 0) throw this.limitExceeded();
      }
      if (declared === undefined) return asReferences(text);
      return this.expand(inAttribute ? asAttributeText(text) : text, inAttribute, depth + 1);
    });
  }

  /**
   * The cost of expanding an entity, computed without expanding it: the total length of all the texts that it includes.
   */
  private sizeOf(name: string, depth = 0): number {
    const text = this.declared(name);
    if (typeof text !== 'string') return (html(name)?.length ?? 0) + 1;
    if (depth > MAX_NESTING) throw this.limitExceeded();
    let size = this.sizes.get(name);
    if (size === undefined) {
      size = text.length + 1;
      for (const [, inner] of text.matchAll(REFERENCE)) {
        if (character(inner) === undefined) size += this.sizeOf(inner, depth + 1);
      }
      this.sizes.set(name, size);
    }
    return size;
  }

  /** The replacement text, null for an external entity, or undefined for an undeclared name. */
  private declared(name: string): string | null | undefined {
    return this.layers.find((layer) => Object.hasOwn(layer, name))?.[name];
  }

  private limitExceeded(): BadRecord {
    const reason = `entities expand to more than ${formatCount(this.limit)} characters, or without end.`;
    return new BadRecord('ETL_LIMIT', reason, 'Raise --max-entity-expansion.');
  }
}

function html(name: string): string | undefined {
  return Object.hasOwn(characterEntities, name) ? characterEntities[name] : undefined;
}

function asReferences(text: string): string {
  return Array.from(text, (letter) => `&#${letter.codePointAt(0)};`).join('');
}

function asAttributeText(text: string): string {
  return text.replace(/[\t\n\r]/g, ' ').replace(/["']/g, asReferences);
}

export function malformed(reason: string, hint?: string): BadRecord {
  return new BadRecord('ETL_MALFORMED', reason, hint);
}
