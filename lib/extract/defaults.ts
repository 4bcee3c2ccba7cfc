/** The defaults of an extract file that the help shows. They are apart from its schema, so that the help loads no zod. */
export const EXTRACT_DEFAULTS = { concurrency: 4, pageSize: 250_000 };
