/** Makes the column names distinct: a second `qty` becomes `qty_2`, and a blank third cell becomes `column_3`. */
export function headerNames(header: string[]): string[] {
  const written = header.map((cell) => cell.trim());
  const reserved = new Set(written);
  const counts = new Map<string, number>();
  return written.map((cell, index) => {
    const base = cell || `column_${index + 1}`;
    let count = (counts.get(base) ?? 0) + 1;
    let name = count === 1 ? base : `${base}_${count}`;
    while (name !== cell && reserved.has(name)) {
      count++;
      name = `${base}_${count}`;
    }
    counts.set(base, count);
    reserved.add(name);
    return name;
  });
}
