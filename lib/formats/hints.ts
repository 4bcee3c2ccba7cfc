export const FORMAT_NAMES = ['xml', 'json', 'csv', 'text', 'parquet', 'avro'] as const;
export const TOKENIZERS = ['scanner', 'sax', 'reference'] as const;
export const JSON_LAYOUTS = ['lines', 'values', 'array'] as const;

/** What the user says about the format. Whatever is left out is guessed. */
export interface FormatHints {
  format?: (typeof FORMAT_NAMES)[number];
  /** XML: the record elements. JSON: the paths of the arrays, or `.` for each top-level value. */
  record?: string[];
  /** `sax` and `reference` mean the same: the format's library in place of the byte scanner. */
  tokenizer?: (typeof TOKENIZERS)[number];
  /** JSON: a value on each line, values laid out in any way, or the items of an array. */
  jsonLayout?: (typeof JSON_LAYOUTS)[number];
  separator?: string;
  /** One ASCII character, or empty for none. */
  quote?: string;
  /** What makes the next character plain in a quoted field. By default a quote is doubled. */
  escape?: string;
  header?: boolean;
  /** The lines above the header, or above the first row. */
  skipLines?: number;
  /** What a comment line starts with. */
  comment?: string;
  /** An unquoted field that stands for NULL. */
  nullValue?: string;
  /** Whether spaces around a field are padding. */
  trim?: boolean;
  /** Whether a row may end with a separator that no field follows. */
  trailingSeparator?: boolean;
  decimalComma?: boolean;
  /** The name of the input. Its extension only settles content that could be either CSV or plain text. */
  fileName?: string;
}

export interface Detected<Options> {
  format: Options;
  /** One line for the user. */
  description: string;
  /** The head is too short to go by. If more input is to come, wait for it and ask again. */
  tentative?: boolean;
}

export function tokenizerOf({ tokenizer = 'scanner' }: FormatHints): 'scanner' | 'sax' {
  return tokenizer === 'scanner' ? 'scanner' : 'sax';
}
