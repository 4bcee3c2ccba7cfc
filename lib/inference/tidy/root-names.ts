/** Names the root table of a kind of record so that later loads find it again, with or without --tidy. */
import { Namer } from '../naming.js';
import type { InferredSchema } from '../inferred-spec.js';
import { describeTable, type TargetSchemas } from '../stored-schemas.js';
import { isChildTable } from './free-names.js';
import { isTidyLength, shortenedName } from './short-names.js';

export interface RootRequest {
  /** The whole name, in snake case. */
  wanted: string;
  /** The record's tag, if the name comes from it. Only such a name is shortened. */
  tag?: string;
  tidy: boolean;
  /** The tables of this load, which the targets may not have yet. */
  taken: string[];
}

export async function rootTableName(request: RootRequest, stores: TargetSchemas[]): Promise<string> {
  const { wanted, tag, tidy, taken } = request;
  const names = new Namer(taken);
  let whole = names.claim(wanted);
  while (isChildTable(await describeTable(stores, whole))) whole = names.claim(wanted);
  const words = wanted.split('_');
  if (tag === undefined || isTidyLength(words) || (await describeTable(stores, whole))) return whole;

  // Several tags may have one short name. Each tries the same series of names, up to its own table or a free name.
  const tried = new Namer([]);
  for (;;) {
    const short = tried.claim(shortenedName(words, [], tried));
    if (await describeTable(stores, short)) {
      if ((await tagStoredIn(short, stores)) === tag) return short;
    } else if (!taken.includes(short)) return tidy ? short : whole;
  }
}

async function tagStoredIn(table: string, stores: TargetSchemas[]): Promise<string | undefined> {
  for (const { store, retry } of stores) {
    const text = await retry(() => store.read(table));
    if (text) return (JSON.parse(text) as InferredSchema).shape.name;
  }
  return undefined;
}
