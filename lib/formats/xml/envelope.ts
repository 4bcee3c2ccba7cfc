/** The envelope is the XML around the records: their open ancestors, and the header elements in those ancestors. */
import { withoutPrefix } from '../../core/names.js';
import type { ChildCounts } from '../parts.js';
import type { Skip } from './skip.js';

/** An open element around the records. Frames are immutable, so a reference to a frame is a snapshot of the state. */
export interface Frame {
  readonly parent: Frame | undefined;
  readonly name: string;
  /** The text of the key element before it, or else the name. */
  readonly label: string;
  readonly depth: number;
  /** The start tag, after any key element. It has its attributes only if a path in the mapping uses an attribute. */
  readonly tag: string;
  /** For each name that a path in the mapping uses, the XML of the latest child with that name. */
  readonly headers: readonly (readonly [name: string, xml: string])[];
  /** The children that were read as parts. */
  readonly children: ChildCounts;
  /** The element is a record that is read in parts, or lies in one. */
  readonly isInRecord: boolean;
}

/**
 * The reader's state between records. A stored format: `serializeEnvelope` writes it into checkpoints and rejects, so
 * do not rename the properties.
 */
export interface Envelope {
  readonly frame: Frame | undefined;
  /** The current document's DOCTYPE, if it declares entities. */
  readonly doctype: string;
  /** The encoding that the first document declared. The whole input is decoded with it. */
  readonly encoding: string;
  /** Set while the reader skips a record that is too large. */
  readonly skip?: Skip;
}

type StoredFrame = [name: string, tag: string, headers: Frame['headers'], children?: ChildCounts, isInRecord?: boolean];

export function framesOf(innermost: Frame | undefined): Frame[] {
  const frames = [];
  for (let frame = innermost; frame; frame = frame.parent) frames.unshift(frame);
  return frames;
}

export function pushFrame(parent: Frame | undefined, name: string, tag: string): Frame {
  const depth = (parent?.depth ?? 0) + 1;
  const label = /^<[^>]+>([^<]*)</.exec(tag)?.[1] ?? name;
  return { parent, name, label, depth, tag, headers: [], children: [], isInRecord: parent?.isInRecord ?? false };
}

/** The section of a record whose parent is `frame`. See `Origin`. */
export function sectionOf(frame: Frame | undefined): string | undefined {
  const names = framesOf(frame).map(({ label }) => withoutPrefix(label));
  return frame && names.slice(1).join('/');
}

/** Replaces the header of this name, or removes the header if there is no `xml`. */
export function withHeader(frame: Frame | undefined, name: string, xml?: string): Frame | undefined {
  if (!frame) return undefined;
  const others = frame.headers.filter(([other]) => other !== name);
  return { ...frame, headers: xml === undefined ? others : [...others, [name, xml]] };
}

/** The open elements and their headers, as a document. */
export function envelopeXml(innermost: Frame): string {
  return framesOf(innermost).reduceRight(
    (inner, { name, tag, headers }) => `${tag}${headers.map(([, xml]) => xml).join('')}${inner}</${name}>`,
    '',
  );
}

export function serializeEnvelope({ frame, doctype, encoding, skip }: Envelope): string {
  const frames = framesOf(frame).map(({ name, tag, headers, children, isInRecord }): StoredFrame =>
    children.length > 0 || isInRecord ? [name, tag, headers, children, isInRecord] : [name, tag, headers],
  );
  return JSON.stringify({ frames, doctype, encoding, skip });
}

export function parseEnvelope(context: string): Envelope {
  if (context === '') return { frame: undefined, doctype: '', encoding: '' };
  const { frames, doctype, encoding, skip } = JSON.parse(context) as Envelope & { frames: StoredFrame[] };
  let frame: Frame | undefined;
  for (const [name, tag, headers, children = [], isInRecord = false] of frames) {
    frame = { ...pushFrame(frame, name, tag), headers, children, isInRecord };
  }
  return { frame, doctype, encoding, skip };
}

/**
 * Whether `selector` matches the element `name` inside `frame`. A selector is a tag at any depth, the end of a path
 * such as `channel/item`, or a whole path with a leading slash. A name without a prefix matches any prefix, and an
 * ancestor may be named by its key.
 */
export function selects(selector: string, name: string, frame: Frame | undefined): boolean {
  const steps = selector.split('/');
  const matches = (step: string, actual: string): boolean =>
    step === '*' || step === actual || step === withoutPrefix(actual);
  if (!matches(steps[steps.length - 1], name)) return false;
  for (let index = steps.length - 2; index >= 0; index--) {
    // The empty step before a leading slash matches only above the root.
    if (steps[index] === '') return frame === undefined;
    if (!frame || !(matches(steps[index], frame.name) || steps[index] === frame.label)) return false;
    frame = frame.parent;
  }
  return true;
}
