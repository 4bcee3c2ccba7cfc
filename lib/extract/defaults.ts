/** Defaults of an extract file. They are kept apart from its schema, so that the help can show them without zod. */
export const EXTRACT_DEFAULTS = { concurrency: 4, pageSize: 250_000 };
