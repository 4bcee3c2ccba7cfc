/** The connection keywords of libpq, and what etl-stream does with each. */
import { EtlError } from '../../../core/errors.js';
import { nearest, suggest } from '../../../core/suggest.js';

interface Rule {
  variable?: string;
  /** The values that are accepted. Default: any. */
  values?: readonly string[] | RegExp;
  /** The hint for a value that libpq accepts but etl-stream does not. */
  refusal?: string;
}

const INTEGER = /^\s*[-+]?\d+\s*$/;
const TLS_VERSIONS = ['TLSv1', 'TLSv1.1', 'TLSv1.2', 'TLSv1.3'];
const PASSWORDS_ONLY: Rule = { values: [], refusal: 'Log in with a password or a client certificate.' };

const HONOURED = {
  host: { variable: 'PGHOST' },
  hostaddr: { variable: 'PGHOSTADDR' },
  port: { variable: 'PGPORT' },
  dbname: { variable: 'PGDATABASE' },
  user: { variable: 'PGUSER' },
  password: { variable: 'PGPASSWORD' },
  passfile: { variable: 'PGPASSFILE' },
  service: { variable: 'PGSERVICE' },
  options: { variable: 'PGOPTIONS' },
  application_name: { variable: 'PGAPPNAME' },
  fallback_application_name: {},
  connect_timeout: { variable: 'PGCONNECT_TIMEOUT', values: INTEGER },
  keepalives: { values: INTEGER },
  keepalives_idle: { values: INTEGER },
  target_session_attrs: {
    variable: 'PGTARGETSESSIONATTRS',
    values: ['any', 'read-write', 'read-only', 'primary', 'standby', 'prefer-standby'],
  },
  load_balance_hosts: { variable: 'PGLOADBALANCEHOSTS', values: ['disable', 'random'] },
  channel_binding: { variable: 'PGCHANNELBINDING', values: ['disable', 'prefer', 'require'] },
  require_auth: { variable: 'PGREQUIREAUTH' },
  sslmode: {
    variable: 'PGSSLMODE',
    values: ['disable', 'allow', 'prefer', 'require', 'verify-ca', 'verify-full', 'no-verify'],
  },
  requiressl: { variable: 'PGREQUIRESSL' },
  sslnegotiation: { variable: 'PGSSLNEGOTIATION', values: ['postgres', 'direct'] },
  sslrootcert: { variable: 'PGSSLROOTCERT' },
  sslcrl: { variable: 'PGSSLCRL' },
  sslcert: { variable: 'PGSSLCERT' },
  sslkey: { variable: 'PGSSLKEY' },
  sslpassword: {},
  ssl_min_protocol_version: { variable: 'PGSSLMINPROTOCOLVERSION', values: TLS_VERSIONS },
  ssl_max_protocol_version: { variable: 'PGSSLMAXPROTOCOLVERSION', values: TLS_VERSIONS },
  // The keywords from here on come from node-postgres, not libpq.
  ssl: { values: ['true', '1', 'false', '0', 'no-verify'] },
  statement_timeout: {},
  lock_timeout: {},
  idle_in_transaction_session_timeout: {},
  query_timeout: { values: INTEGER },
} satisfies Record<string, Rule>;

/** Keywords that are not implemented. Only the values that match what etl-stream does anyway are accepted. */
const RESTRICTED = {
  gssencmode: { variable: 'PGGSSENCMODE', values: ['disable', 'prefer'], refusal: 'Encrypt with sslmode=require.' },
  sslcertmode: { variable: 'PGSSLCERTMODE', values: ['disable', 'allow'], refusal: 'Use sslcertmode=allow.' },
  sslsni: { variable: 'PGSSLSNI', values: ['1'], refusal: 'To send no host name, connect to an IP address.' },
  sslcrldir: { variable: 'PGSSLCRLDIR', values: [], refusal: 'Put the lists in one file, and name it in sslcrl.' },
  sslkeylogfile: { values: [], refusal: 'Use NODE_OPTIONS=--tls-keylog=FILE.' },
  requirepeer: { variable: 'PGREQUIREPEER', values: [], refusal: "Leave it out, and protect the socket's folder." },
  min_protocol_version: { variable: 'PGMINPROTOCOLVERSION', values: ['3.0'], refusal: 'The protocol is always 3.0.' },
  replication: { values: ['false', 'off', 'no', '0'], refusal: 'Leave it out: a load needs an ordinary session.' },
  oauth_issuer: PASSWORDS_ONLY,
  oauth_client_id: PASSWORDS_ONLY,
  oauth_client_secret: PASSWORDS_ONLY,
  oauth_scope: PASSWORDS_ONLY,
  scram_client_key: PASSWORDS_ONLY,
  scram_server_key: PASSWORDS_ONLY,
  // This keyword comes from Prisma.
  schema: { values: ['public'], refusal: 'Choose a schema with options=-csearch_path%3DNAME.' },
} satisfies Record<string, Rule>;

/** Keywords that are ignored, because they affect neither where rows go, nor their values, nor who can read them. */
const WITHOUT_EFFECT = new Set([
  ...['client_encoding', 'keepalives_interval', 'keepalives_count', 'tcp_user_timeout', 'sslcompression'],
  ...['krbsrvname', 'gsslib', 'gssdelegation', 'max_protocol_version'],
  // Other clients' settings, which come along in a URL that is shared with an application.
  ...['uselibpqcompat', 'binary', 'encoding', 'charset', 'pgbouncer', 'supa', 'statement_cache_size'],
  ...['connection_limit', 'socket_timeout', 'pool', 'pool_timeout', 'pool_max_conns', 'pool_min_conns'],
]);

type Keyword = keyof typeof HONOURED | keyof typeof RESTRICTED;
export type LibpqSettings = Partial<Record<Keyword, string>>;

const RULES = new Map<string, Rule>(Object.entries({ ...HONOURED, ...RESTRICTED }));

/** The environment variable of each keyword that has one. */
export const VARIABLES = new Map(
  [...RULES].flatMap(([keyword, { variable }]) => (variable ? [[keyword, variable]] : [])),
);

/** Throws unless the setting is honoured or has no effect. `origin` says where it was written. */
export function checkSetting(keyword: string, value: string, origin: string): void {
  if (WITHOUT_EFFECT.has(keyword)) return;
  const rule = RULES.get(keyword);
  if (!rule) {
    const meant = nearest(keyword, Object.keys(HONOURED));
    throw new EtlError('ETL_USAGE', `${origin} has the unknown option "${keyword}".`, {
      hint: meant ? `Did you mean "${meant}"?` : "Leave it out. A server's setting goes in options=-cNAME%3DVALUE.",
    });
  }
  const { values, refusal } = rule;
  if (!values || (values instanceof RegExp ? values.test(value) : values.includes(value))) return;
  if (refusal) {
    // If the keyword accepts no value at all, the value may be a secret, and is not shown.
    const setting = values instanceof RegExp || values.length > 0 ? `${keyword}=${value}` : keyword;
    throw new EtlError('ETL_USAGE', `${origin} sets ${setting}, which is not supported.`, { hint: refusal });
  }
  throw new EtlError('ETL_USAGE', `${origin} sets ${keyword}, which cannot be "${value}".`, {
    hint: values instanceof RegExp ? 'Write a whole number.' : suggest(value, values),
  });
}
