import { EtlError } from '../core/errors.js';

const POSTGRES_URL = /^(?<start>postgres(?:ql)?:\/\/(?:[^/?#]*@)?)(?<hosts>[^/?#]*)(?<rest>.*)$/s;
const HOST_AND_PORT = /^(?<host>\[[^\]]*\]|[^:]*)(?::(?<port>\d*))?$/;

/**
 * Parses the URL of a database server. libpq also allows several hosts, or a user or port without a host, which `URL`
 * cannot hold. Such a URL comes back in libpq's equivalent form, with those parts as parameters.
 */
export function parseServerUrl(target: string): URL {
  const parts = POSTGRES_URL.exec(target)?.groups;
  if (!parts || /^[^:,][^,]*$/.test(parts.hosts)) return parseTargetUrl(target);
  const entries = parts.hosts.split(',').map((entry) => HOST_AND_PORT.exec(entry)?.groups);
  if (!entries.every((entry) => entry !== undefined)) return parseTargetUrl(target);

  const { protocol, username, password, pathname, search } = parseTargetUrl(`${parts.start}host${parts.rest}`);
  const url = new URL(`${protocol}//${pathname}${search}`);
  const moved = {
    host: entries.map(({ host }) => hostOf(host)).join(),
    port: entries.map(({ port }) => port).join(),
    user: decodeUrlPart(username),
    password: decodeUrlPart(password),
  };
  for (const [name, value] of Object.entries(moved)) {
    if (value && !url.searchParams.has(name)) url.searchParams.set(name, value);
  }
  return url;
}

/** Turns a URL's host into a name, an address without brackets, or the folder of a socket. */
export function hostOf(hostname: string): string {
  return decodeUrlPart(hostname.replace(/^\[|\]$/g, ''));
}

/** Unlike `decodeURIComponent`, this keeps a `%` that does not start an escape. */
export function decodeUrlPart(text: string): string {
  return text.replace(/(%[\da-f]{2})+/gi, (encoded) => Buffer.from(encoded.replaceAll('%', ''), 'hex').toString());
}

export function parseTargetUrl(target: string): URL {
  const url = URL.canParse(target) ? new URL(target) : undefined;
  // An @ after the host means that an unescaped character cut the password short. The rest of the password would then
  // show in messages.
  if (url && !/@/.test(url.pathname + url.hash + [...url.searchParams.keys()].join())) return url;
  throw new EtlError('ETL_USAGE', 'the URL of the target cannot be read.', {
    hint: 'Write it as scheme://user:password@host:port/database, with / ? # and % in the password percent-encoded.',
  });
}
