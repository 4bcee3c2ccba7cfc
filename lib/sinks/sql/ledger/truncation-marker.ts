/**
 * Format 1 of `_etl_rejects` has no column which says that `raw` is only the start of its record. A marker at the end
 * of `reason` says so. The two markers are part of the stored format, and must never be reworded.
 */
const MARKER = /(\(Only the first \d+ bytes fit in the rejects\.\)|so only its start is kept\.)$/;

export function hasTruncationMarker(reason: string): boolean {
  return MARKER.test(reason);
}

/** The reason to store for a record of which only `keptBytes` are stored. */
export function withTruncationMarker(reason: string, keptBytes: number): string {
  return hasTruncationMarker(reason) ? reason : `${reason} (Only the first ${keptBytes} bytes fit in the rejects.)`;
}
