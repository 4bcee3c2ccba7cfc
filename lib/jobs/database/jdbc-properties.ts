/** Translates the properties of Connector/J, MariaDB Connector/J and pgJDBC to the parameters of a target's URL. */
import { EtlError } from '../../core/errors.js';
import type { SparkOptions } from '../formats/spark-options.js';

type UrlParameters = Record<string, string | undefined>;

const NO_JAVA = 'Leave it out: no Java class is loaded.';
const TRUST_STORE = 'Export the authority as a PEM file, and name it in serverSslCert.';
const KEY_STORE = 'Export the certificate and its key as PEM files, and name them in ssl-cert and ssl-key.';
const NO_STATEMENTS = 'Leave it out: etl-stream sets up its sessions itself.';

/**
 * Ignoring one of these properties would reach another server, or trust it differently, so each is refused with a hint.
 */
const REFUSED_FOR_MYSQL = {
  trustCertificateKeyStoreUrl: TRUST_STORE,
  trustStore: TRUST_STORE,
  clientCertificateKeyStoreUrl: KEY_STORE,
  keyStore: KEY_STORE,
  socketFactory: NO_JAVA,
  socksProxyHost: 'Forward a local port to the server, and connect to that.',
  sessionVariables: NO_STATEMENTS,
  initSql: NO_STATEMENTS,
};
const REFUSED_FOR_POSTGRES = {
  socketFactory: NO_JAVA,
  sslhostnameverifier: NO_JAVA,
  sslpasswordcallback: 'Give the password of the key in sslpassword.',
  authenticationPluginClassName: NO_JAVA,
};

/** pgJDBC's `targetServerType`, as libpq's `target_session_attrs`. To pgJDBC, a primary is a server that takes writes. */
const SERVER_TYPES = {
  any: 'any',
  primary: 'read-write',
  master: 'read-write',
  secondary: 'read-only',
  slave: 'read-only',
  preferSecondary: 'prefer-standby',
  preferSlave: 'prefer-standby',
};

export function mysqlParameters(options: SparkOptions): UrlParameters {
  refuseAny(options, REFUSED_FOR_MYSQL);
  const legacyMode = legacySslMode(options);
  return {
    'ssl-mode': options.text('sslMode', 'ssl-mode')?.replace(/^trust$/i, 'REQUIRED') ?? legacyMode,
    'ssl-ca': options.text('serverSslCert', 'ssl-ca'),
    'ssl-cert': options.text('ssl-cert'),
    'ssl-key': options.text('ssl-key'),
    'get-server-public-key': options.text('allowPublicKeyRetrieval', 'get-server-public-key'),
    'server-public-key-path': options.text('serverRSAPublicKeyFile', 'server-public-key-path'),
    socket: options.text('localSocket'),
  };
}

/** The properties that `sslMode` has replaced. */
function legacySslMode(options: SparkOptions): string | undefined {
  const useSsl = options.flag('useSSL');
  const requireSsl = options.flag('requireSSL');
  const verifies = options.flag('verifyServerCertificate');
  if (useSsl === false) return 'DISABLED';
  if (verifies) return 'VERIFY_CA';
  // Stricter than Connector/J: a user who asks for TLS does not want plain text.
  return requireSsl || useSsl ? 'REQUIRED' : undefined;
}

export function postgresParameters(options: SparkOptions): UrlParameters {
  refuseAny(options, REFUSED_FOR_POSTGRES);
  const alike = ['sslrootcert', 'sslcert', 'sslkey', 'sslpassword', 'sslnegotiation', 'gssencmode', 'service'];
  const schema = options.text('currentSchema');
  const searchPath = schema && `-c search_path=${schema.replace(/[\s\\]/g, '\\$&')}`;
  const serverType = options.choice('targetServerType', Object.keys(SERVER_TYPES) as (keyof typeof SERVER_TYPES)[]);
  return {
    ...Object.fromEntries(alike.map((name) => [name, options.text(name)])),
    sslmode: postgresSslMode(options),
    options: [options.text('options'), searchPath].filter(Boolean).join(' '),
    application_name: options.text('ApplicationName'),
    connect_timeout: options.text('connectTimeout'),
    channel_binding: options.text('channelBinding', 'channel_binding'),
    require_auth: options.text('requireAuth', 'require_auth'),
    target_session_attrs: serverType ? SERVER_TYPES[serverType] : options.text('target_session_attrs'),
    load_balance_hosts: options.flag('loadBalanceHosts') ? 'random' : undefined,
  };
}

function postgresSslMode(options: SparkOptions): string | undefined {
  const factory = options.text('sslfactory')?.replace('org.postgresql.ssl.', '') ?? 'LibPQFactory';
  if (!['LibPQFactory', 'DefaultJavaSSLFactory', 'NonValidatingFactory'].includes(factory))
    refuseAny(options, { sslfactory: 'Use sslmode and sslrootcert instead.' });
  const verifying = factory === 'NonValidatingFactory' ? 'require' : 'verify-full';
  const implied = options.flag('ssl') ? verifying : undefined;
  return options.text('sslmode')?.toLowerCase() ?? implied;
}

function refuseAny(options: SparkOptions, hints: Record<string, string>): void {
  for (const [name, hint] of Object.entries(hints)) {
    if (options.text(name)) throw new EtlError('ETL_USAGE', `the JDBC property ${name} is not supported.`, { hint });
  }
}
