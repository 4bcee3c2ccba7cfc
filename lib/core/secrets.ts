/** Masks the passwords of any URLs in a string, including URLs that are too malformed to parse. */
export function redact(text: string): string {
  return text
    .replace(/(:\/*[^\s:/@]*:)\S*@/g, '$1***@')
    .replace(/\b((?:\w*(?:password|pwd)|oauth_client_secret|scram_(?:client|server)_key)=)[^\s&]*/gi, '$1***');
}

/** Like `redact`, for text that was meant as an address and may lack its scheme, as in `user:password@host`. */
export function redactAddress(text: string): string {
  return redact(text.replace(/^((?:[^:@]*:\/\/)?[^:@]*:)(?!\/\/).*@/s, '$1***@'));
}
