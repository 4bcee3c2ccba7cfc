/** An entry for each field of a JSON value, with its path and its type. */
export function fieldEntries(value, path) {
  if (Array.isArray(value)) return [`${path}: array`, ...value.flatMap((item) => fieldEntries(item, `${path}[]`))];
  if (value === null || typeof value !== 'object') return [`${path}: ${value === null ? 'null' : typeof value}`];
  return [`${path}: object`, ...Object.entries(value).flatMap(([key, each]) => fieldEntries(each, `${path}.${key}`))];
}
