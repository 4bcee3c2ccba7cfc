/** Takes the passwords out of any URLs in a text, also out of URLs that are too broken to parse. */
export function redact(text: string): string {
  return text
    .replace(/(:\/*[^\s:/@]*:)\S*@/g, '$1***@')
    .replace(/\b((?:\w*(?:password|pwd)|oauth_client_secret|scram_(?:client|server)_key)=)[^\s&]*/gi, '$1***');
}
