/** Maps a hash to a number from 0 to below `count`, without the cost of a division. */
export function within(hash: number, count: number): number {
  return ((hash >>> 0) * count * 2 ** -32) | 0;
}
