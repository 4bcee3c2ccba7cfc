/** The settings of every DuckDB instance. By default, DuckDB would download extensions. */
export const OFFLINE_SETTINGS = { autoinstall_known_extensions: 'false', autoload_known_extensions: 'false' };
