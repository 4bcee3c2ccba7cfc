/** The widths that a tidy text column goes through. Each step costs an ALTER TABLE, so there are few. */

/**
 * InnoDB keeps a column of under 256 bytes in its page, which would fill the page sooner than `longtext` does, so the
 * first width is 64 characters of 4 bytes. The last is the most that an index takes.
 */
const WIDTHS = [64, 255, 768];
/** The width of a field that has had a longer value than any width holds. */
const UNBOUNDED = 0x3fffffff;

/** Values are measured in bytes, which are never fewer than their characters. */
export function widthFor(bytes: number): number {
  return WIDTHS.find((width) => bytes <= width) ?? UNBOUNDED;
}

export function isTextWidth(width: number | undefined): width is number {
  return width !== undefined && width !== UNBOUNDED;
}
