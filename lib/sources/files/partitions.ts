/** Folders named `column=value`, as Hive and Spark write them. */
import { percentDecode } from '../../storage/address.js';

export const NULL_PARTITION = '__HIVE_DEFAULT_PARTITION__';

/** The columns that these folders stand for. */
export function partitionValues(folders: string[]): Map<string, string | null> {
  const pairs = folders.flatMap((folder): [string, string | null][] => {
    const [, name, value] = /^([^=]+)=(.*)$/s.exec(folder) ?? [];
    return name ? [[percentDecode(name), value === NULL_PARTITION ? null : percentDecode(value)]] : [];
  });
  return new Map(pairs);
}

export function partitionFolder(name: string, value: string | null): string {
  const code = (found: string): string => `%${found.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`;
  // eslint-disable-next-line no-control-regex
  const escape = (text: string): string => text.replace(/[\x00-\x1f\x7f"#%'*/:=?\\{[\]^]/g, code);
  return `${escape(name)}=${value ? escape(value) : NULL_PARTITION}`;
}
