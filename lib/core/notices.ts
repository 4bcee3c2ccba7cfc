/** Wraps `notify` so that it gets each distinct message only once. */
export function withoutRepeats<Rest extends unknown[]>(
  notify: (message: string, ...rest: Rest) => void,
): (message: string, ...rest: Rest) => void {
  const sent = new Set<string>();
  return (message, ...rest) => {
    if (sent.has(message)) return;
    sent.add(message);
    notify(message, ...rest);
  };
}
