/** What the headers of a response say about the version of its content. */
import type { IncomingMessage } from 'node:http';

export interface Validators {
  /** Without the mark of a weak tag. */
  etag: string | undefined;
  modified: number | undefined;
  /** The validator that promises the same bytes, as `If-Range` takes it. A weak ETag promises only the same meaning. */
  strong: string | undefined;
}

export function validatorsOf({ headers }: IncomingMessage): Validators {
  const { etag, date, 'last-modified': lastModified } = headers;
  const modified = Date.parse(lastModified ?? '') || undefined;
  if (etag !== undefined) {
    return { etag: etag.replace(/^W\//, ''), modified, strong: etag.startsWith('W/') ? undefined : etag };
  }
  // Within the second of its last change, a file could change again and keep its date.
  const isDateStrong = modified !== undefined && Date.parse(date ?? '') > modified;
  return { etag, modified, strong: isDateStrong ? lastModified : undefined };
}

/**
 * Whether two responses have validators of the same kind, and none of those agrees. A server may send an ETag with only
 * one of HEAD and GET, and the backends of one site may each have their own.
 */
export function disagree(a: Validators, b: Validators): boolean {
  const shared = (['etag', 'modified'] as const).filter((kind) => a[kind] !== undefined && b[kind] !== undefined);
  return shared.length > 0 && shared.every((kind) => a[kind] !== b[kind]);
}
