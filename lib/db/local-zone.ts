/** Sessions work in UTC. This is the zone that the database would have given them, and gives the user's application. */
export interface LocalZone {
  name: string;
  /** The IANA zone in which the target's URL asks for times without an offset to be read. */
  requested?: string;
  /** What to add to the URL to ask for that. */
  parameter: string;
}

export function isUtc(zone: string): boolean {
  return /^((Etc\/)?(UTC|UCT|Universal|Zulu)|Etc\/GMT|\+00:00)$/i.test(zone);
}

/** Offsets do not count, since Postgres and ISO 8601 give them opposite signs. */
export function isIanaZone(zone: string): boolean {
  try {
    return /^[a-z]/i.test(zone) && Boolean(new Intl.DateTimeFormat('en', { timeZone: zone }));
  } catch {
    return false;
  }
}
