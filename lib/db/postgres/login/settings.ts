import { decodeUrlPart, hostOf } from '../../server-url.js';
import { checkSetting, type LibpqSettings, VARIABLES } from './keywords.js';
import { readService } from './service-file.js';

/**
 * Merges the settings in libpq's order of precedence: the URL's parameters, the rest of the URL, the service, and the
 * PG* variables. An empty value counts as unset. Only the value that wins is checked.
 */
export function readSettings(url: URL): LibpqSettings {
  const settings: Record<string, string | undefined> = {};
  const add = (entries: Iterable<[string, string | undefined]>, origin: string): void => {
    for (const [keyword, value] of entries) {
      if (!value || Object.hasOwn(settings, keyword)) continue;
      checkSetting(keyword, value, origin);
      settings[keyword] = value;
    }
  };

  const address = {
    host: hostOf(url.hostname),
    port: url.port,
    user: decodeUrlPart(url.username),
    password: decodeUrlPart(url.password),
    dbname: decodeUrlPart(url.pathname.slice(1)),
  };
  // Of two parameters with one name, the last wins.
  add([...new Map(url.searchParams), ...Object.entries(address)], 'the Postgres URL');
  const name = settings.service ?? process.env.PGSERVICE;
  if (name) {
    const { path, entries } = readService(name);
    add(entries, `the service "${name}" in ${path}`);
  }
  for (const [keyword, variable] of VARIABLES) add([[keyword, process.env[variable]]], variable);
  return settings;
}
