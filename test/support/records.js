// Runs the JSON, CSV and text readers without the engine, and gives what they report as plain data.
import { DEFAULT_LIMITS } from '../../dist/core/limits.js';
import { detectFormat } from '../../dist/formats/detect.js';
import { createReader } from '../../dist/formats/index.js';

// The compiler leaves no trace of these enums in dist.
const Flag = { Branch: 2, Null: 4, Literal: 8, Object: 32 };
export const ReadStep = { Record: 0, Corrupt: 2, Done: 3 };

/** A node as text: JSON as it would be written without spaces, and a row as a JSON array. */
function show(tree, node) {
  const children = tree.children(node);
  if (tree.has(node, Flag.Object)) {
    return `{${children.map((child) => `${JSON.stringify(tree.nameOf(child))}:${show(tree, child)}`)}}`;
  }
  if (tree.has(node, Flag.Branch)) return `[${children.map((child) => show(tree, child))}]`;
  if (tree.has(node, Flag.Null)) return 'null';
  return tree.has(node, Flag.Literal) ? tree.lead(node) : JSON.stringify(tree.lead(node));
}

/** Feeds the bytes to a reader as the engine does, in chunks that end at `cuts`. */
export function readChunks({ reader, tree }, bytes, cuts = [], context = '') {
  const events = [];
  let offset = 0;
  reader.unmapped.clear();
  for (const [index, end] of [...cuts, bytes.length].entries()) {
    const chunk = bytes.subarray(offset, end);
    reader.begin(chunk, context, index === cuts.length);
    for (let step; (step = reader.next()) !== ReadStep.Done;) {
      if (events.length > bytes.length) throw new Error('The reader makes no progress.');
      if (step === ReadStep.Corrupt) return { events, failure: reader.problem };
      const place = { at: offset + reader.start, raw: chunk.toString('utf8', reader.start, reader.end) };
      const found =
        step === ReadStep.Record
          ? { value: show(tree, reader.root) }
          : { problem: reader.problem, readable: show(tree, reader.blankRecord()) };
      events.push({ ...place, ...found, context: reader.context() });
    }
    offset += reader.position;
    context = reader.context();
  }
  if (offset !== bytes.length) throw new Error('The reader left the end of the input unread.');
  return { events, unmapped: Object.fromEntries(reader.unmapped) };
}

/** Detects the format and reads the whole input. `seen` has each record's value, or its code and raw text. */
export function read(input, hints = {}, limits = {}) {
  const bytes = Buffer.from(input);
  const { format, description } = detectFormat(bytes, true, hints);
  const result = readChunks(createReader(format, { ...DEFAULT_LIMITS, ...limits }), bytes);
  const seen = result.events.map(({ value, problem, raw }) => value ?? `${problem.code} ${raw}`);
  const values = result.events.filter(({ value }) => value).map(({ value }) => JSON.parse(value));
  return { ...result, format, description, seen, values };
}
