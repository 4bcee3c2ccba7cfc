/** The errors that all the stores throw. */
import { type ErrorCode, EtlError, hasCode, messageOf, systemCode } from '../core/errors.js';
import { redactAddress } from '../core/secrets.js';
import { isUrl } from './address.js';

const CERTIFICATE = /CERT|SELF_SIGNED|^UNABLE_TO_|^INVALID_(CA|PURPOSE)$/;
/** The codes for a server that speaks another protocol, and for a body that does not decode. */
const PERMANENT_FAILURE =
  /^(EPROTO|ERR_SSL_WRONG_VERSION_NUMBER|HPE_INVALID_CONSTANT|Z_DATA_ERROR|ERR__ERROR_FORMAT_\w+)$/;

/** The server was reached and replied with an error, as opposed to a connection that failed. */
export class ServerReplyError extends EtlError {
  /** `reply` is the status that the server sent, with its text if there is one. */
  constructor(code: ErrorCode, source: string, reply: string, hint?: string) {
    const reason = `the server answered ${reply}`;
    super(code, asSentence(reason), { position: { source }, hint, cause: reason });
  }
}

export function storageError(code: ErrorCode, source: string, cause: unknown, hint?: string): EtlError {
  return new EtlError(code, asSentence(messageOf(cause)), { position: { source }, hint, cause });
}

function asSentence(message: string): string {
  return `${message.trim().replace(/\.$/, '')}.`;
}

/**
 * Classifies an error from a socket, TLS or a client. Clients report a lost connection in many ways, so an error counts
 * as transient unless it is known to be permanent. `insecureVariable` names the environment variable that turns the
 * certificate check off.
 */
export function networkError(source: string, cause: unknown, insecureVariable?: string): EtlError {
  if (cause instanceof EtlError) return cause;
  const code = systemCode(cause);
  if (CERTIFICATE.test(code)) {
    const hint = `Name its authority's file in NODE_EXTRA_CA_CERTS${insecureVariable ? `, or set ${insecureVariable}=true to skip the check` : ''}.`;
    return storageError('ETL_ACCESS', source, `the server's certificate is not trusted: ${messageOf(cause)}`, hint);
  }
  // OpenSSL wraps its reason in codes and the names of its own source files.
  const reason = `the connection failed: ${messageOf(cause).replace(/^.*SSL routines:\w*:([^:]+):.*/s, 'TLS: $1')}`;
  return storageError(PERMANENT_FAILURE.test(code) ? 'ETL_STORAGE' : 'ETL_CONNECTION', source, reason);
}

/** Classifies an error from the local file system. */
export function fileSystemError(source: string, cause: unknown): EtlError {
  if (cause instanceof EtlError) return cause;
  const code = systemCode(cause);
  if (code === 'ENOENT') return fileNotFound(source);
  if (code === 'ENOSPC' || code === 'EDQUOT') return storageError('ETL_DISK_FULL', source, cause);
  return storageError(code === 'EACCES' || code === 'EPERM' ? 'ETL_ACCESS' : 'ETL_STORAGE', source, cause);
}

/** The code for an HTTP status that is an error. */
export function codeOfStatus(status: number): ErrorCode {
  if (status === 401 || status === 403) return 'ETL_ACCESS';
  if (status === 404 || status === 410) return 'ETL_NO_INPUT';
  return status === 408 || status === 429 || (status >= 500 && status !== 501) ? 'ETL_CONNECTION' : 'ETL_STORAGE';
}

export function fileNotFound(source: string, reason = 'there is no such file'): EtlError {
  return storageError('ETL_NO_INPUT', isUrl(source) ? source : redactAddress(source), reason, 'Check the path.');
}

export function folderNotFound(source: string): EtlError {
  return fileNotFound(source, 'there is no such folder');
}

export function fileChanged(source: string): EtlError {
  const hint = 'Run the command again once the file is complete. If a part of the old one was loaded, add --reload.';
  return storageError('ETL_CHANGED', source, 'the file has changed since this run found it', hint);
}

/** For `catch`: a missing file gives undefined. */
export function unlessMissing(error: unknown): undefined {
  if (hasCode(error, 'ETL_NO_INPUT')) return undefined;
  throw error;
}
