/** Names the root table of a kind of record so that later loads find it again, with or without --tidy. */
import { findTable } from '../existing/find-table.js';
import { Namer, snakeCase } from '../naming.js';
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

/** These tags say that an element is a record, or a document, and not of what. */
const GENERIC_TAG = /^(row|rec|record)$/;
const GENERIC_ROOT =
  /^(d|all|root|data|data_?set|doc|document|xml|export|dump|table|list|response|result_?set|rss|feed|(row|rec|record|item|result)s?(_?set)?)$/;

/** With --tidy, the records of `<users><row/>` are named after the root. The stored choice of records finds them again. */
export function preferringRoot(request: RootRequest, root: string | undefined): RootRequest {
  const name = snakeCase(root ?? '');
  const saysMore = GENERIC_TAG.test(request.wanted) && name !== '' && !GENERIC_ROOT.test(name);
  return request.tidy && request.tag !== undefined && saysMore ? { ...request, wanted: name } : request;
}

export async function rootTableName(request: RootRequest, stores: TargetSchemas[]): Promise<string> {
  const { wanted, tag, tidy, taken } = request;
  const names = new Namer(taken);
  let whole = names.claim(wanted);
  while (isChildTable(await describeTable(stores, whole))) whole = names.claim(wanted);
  const found = await findTable(whole, stores, false);
  if (found !== whole && !taken.includes(found)) return found;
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
