/** Where a JSON reader stands in its document, which a checkpoint keeps. */
import type { ChildCounts } from '../parts.js';
import type { SkipState } from './extent.js';

/** An open object or array. A stored format, as part of JsonContext: do not rename the properties. */
export interface OpenValue {
  key: string;
  /** How many members or items were read as parts, and the keys among them. */
  size: number;
  keys: ChildCounts;
  /** The value is a record that is read in parts, or lies in one. */
  isInRecord: boolean;
}

/** The reader's context. A stored format, kept as JSON in checkpoints and rejects: do not rename the properties. */
export interface JsonContext {
  /** The open brackets around the records, outermost first, each followed by its path. */
  frames: string[];
  /** If the envelope is stored, one entry for each frame. */
  open?: OpenValue[];
  /** Set while the reader skips a comment line, a member of a wrapper, or the rest of a record that is too large. */
  passing?: SkipState | 'line';
}

export function parseContext(text: string, storesEnvelope: boolean): JsonContext {
  const context = text ? (JSON.parse(text) as JsonContext) : { frames: [] };
  // A load may have been started without storing the envelope.
  return { ...context, open: storesEnvelope ? (context.open ?? context.frames.map(openValueOf)) : undefined };
}

function openValueOf(frame: string): OpenValue {
  return { key: frame.slice(1).split('/').at(-1)!, size: 0, keys: [], isInRecord: false };
}
