/** The cells that say where in its document a record lies. */
import type { ByteWriter } from '../core/byte-writer.js';
import { encodeCell } from '../core/copy-text.js';
import { isWithin, type Origin } from '../core/origin.js';
import type { ColumnSchema } from '../core/schema.js';

export type EnvelopeCell = (out: ByteWriter) => void;

/** Returns undefined for any other column. `document` identifies the kind of document that is being read. */
export function envelopeCellOf(
  { enclosing, sectionIn }: ColumnSchema,
  document: string | undefined,
  origin: Origin,
): EnvelopeCell | undefined {
  if (!enclosing && !sectionIn) return undefined;
  const cellFor = (section: string | undefined): Buffer => {
    if (section === undefined || document !== (enclosing ?? sectionIn)!.document) return Buffer.from(encodeCell(null));
    if (sectionIn) return Buffer.from(encodeCell(section || sectionIn.root));
    // A record has no rows in the linked table, and for such a record the sink turns row 0 into the open row's id.
    return Buffer.from(encodeCell(isWithin(section, enclosing!.section) ? '0' : null));
  };
  let section = origin.section;
  let cell = cellFor(section);
  return (out) => {
    if (section !== origin.section) {
      section = origin.section;
      cell = cellFor(section);
    }
    out.copy(cell, 0, cell.length);
  };
}
