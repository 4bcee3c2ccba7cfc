export const FORMAT_NAMES = ['xml', 'json', 'csv', 'text', 'parquet', 'avro'] as const;
export const TOKENIZERS = ['scanner', 'sax', 'reference'] as const;
export const JSON_LAYOUTS = ['lines', 'values', 'array', 'map'] as const;

/** What the user says about the format. Whatever is left out is detected. */
export interface FormatHints {
  format?: (typeof FORMAT_NAMES)[number];
  /** XML: the record elements. JSON: the paths of the arrays, or `.` for each top-level value. */
  record?: string[];
  /** `sax` and `reference` mean the same: use the format's library instead of the byte scanner. */
  tokenizer?: (typeof TOKENIZERS)[number];
  /** JSON: a value on each line, values laid out in any way, the items of an array, or the members of a map. */
  jsonLayout?: (typeof JSON_LAYOUTS)[number];
  /** JSON: names for the items of records that are arrays. */
  columnNames?: string[];
  /** XML: the tag of the elements that name the element after them. */
  keyElement?: string;
  /** XML: the attribute of a record's parent that names the kind of record. */
  kindAttribute?: string;
  separator?: string;
  /** One ASCII character, or empty for none. */
  quote?: string;
  /** The character that escapes the next character in a quoted field. By default, a quote is escaped by doubling. */
  escape?: string;
  header?: boolean;
  /** The number of lines above the header, or above the first row. */
  skipLines?: number;
  /** What a comment line starts with. */
  comment?: string;
  /** An unquoted field that stands for NULL. */
  nullValue?: string;
  /** Whether spaces around a field are padding. */
  trim?: boolean;
  /** Whether a row may end with a separator that is not followed by a field. */
  trailingSeparator?: boolean;
  decimalComma?: boolean;
  /** The name of the input. Its extension is used only when the content is ambiguous. */
  fileName?: string;
}

export interface Detected<Options> {
  format: Options;
  /** One line for the user. */
  description: string;
  /** The sample is too short to be sure. If more input is coming, wait for it and detect again. */
  tentative?: boolean;
}

export function tokenizerOf({ tokenizer = 'scanner' }: FormatHints): 'scanner' | 'sax' {
  return tokenizer === 'scanner' ? 'scanner' : 'sax';
}
