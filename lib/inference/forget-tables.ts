/** Takes dropped tables out of all that inference has stored in a target. */
import type { DroppedTables } from '../sinks/sink.js';
import type { RecordChoice } from './document/choice.js';
import type { DocumentSchema } from './document/document-kind.js';

/** The schema of a root table or a document, the choices of records, or the list of tidy tables. */
type Entry = Partial<DocumentSchema> & { choices?: RecordChoice[]; owners?: [table: string, root: string][] };

/** The new value of each entry, or undefined if nothing is left of it. */
export function forgetTables(texts: string[], { tables, documents }: DroppedTables): (string | undefined)[] {
  const entries = texts.map((text) => JSON.parse(text) as Entry);
  const isDropped = (table: string | undefined): boolean => tables.includes(table!);
  const chosen = entries.flatMap(({ choices = [] }) => choices.filter(({ table }) => isDropped(table)));
  const unused = new Set([...documents.dropped, ...chosen.map(({ id }) => id)]);
  for (const id of documents.kept) unused.delete(id);

  return entries.map((entry, index) => {
    const keeping = <Item>(
      list: 'choices' | 'owners',
      all: Item[],
      goes: (item: Item) => boolean,
    ): string | undefined => {
      if (!all.some(goes)) return texts[index];
      return all.every(goes) ? undefined : JSON.stringify({ ...entry, [list]: all.filter((item) => !goes(item)) });
    };
    if (entry.choices) return keeping('choices', entry.choices, ({ table }) => isDropped(table));
    if (entry.owners) return keeping('owners', entry.owners, (names) => names.some(isDropped));
    const goes = isDropped(entry.tables?.[0]?.name) || (entry.places && unused.has(entry.id!));
    return goes ? undefined : texts[index];
  });
}
