/**
 * Calls `listener` at the first SIGINT or SIGTERM, unless the result has been called by then. A second signal ends
 * the process at once, which is safe too.
 */
export function onStopSignal(listener: (signal: NodeJS.Signals) => void): () => void {
  const unlisten = (): void => void process.off('SIGINT', onSignal).off('SIGTERM', onSignal);
  const onSignal = (signal: NodeJS.Signals): void => {
    unlisten();
    listener(signal);
  };
  process.on('SIGINT', onSignal).on('SIGTERM', onSignal);
  return unlisten;
}
