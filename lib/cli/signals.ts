/**
 * Calls `listener` at the first SIGINT or SIGTERM, and returns a function that stops listening. A second signal ends
 * the process at once, which is safe too.
 */
export function onStopSignal(listener: (signal: NodeJS.Signals) => void): () => void {
  const unlisten = (): void => {
    process.off('SIGINT', onSignal).off('SIGTERM', onSignal);
  };
  const onSignal = (signal: NodeJS.Signals): void => {
    unlisten();
    listener(signal);
  };
  process.on('SIGINT', onSignal).on('SIGTERM', onSignal);
  return unlisten;
}
