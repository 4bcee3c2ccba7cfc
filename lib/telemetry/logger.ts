import { redact } from '../core/secrets.js';
import { jsonLine, printable } from './text.js';

export type Level = 'debug' | 'info' | 'warn' | 'error';
export type Log = (level: Level, message: string, fields?: Record<string, unknown>) => void;

export interface LogOptions {
  logFormat?: 'json' | 'text';
  logLevel?: Level;
}

const LEVELS: Level[] = ['debug', 'info', 'warn', 'error'];

/** Writes plain lines to a terminal, and JSON lines to anything else. pino is loaded only for JSON. */
export async function openLog(stream: NodeJS.WriteStream, { logFormat, logLevel = 'info' }: LogOptions): Promise<Log> {
  // A closed log pipe must not end the process.
  stream.on('error', () => {});
  if ((logFormat ?? (stream.isTTY ? 'text' : 'json')) === 'text') {
    return (level, message, { code, hint } = {}) => {
      if (LEVELS.indexOf(level) < LEVELS.indexOf(logLevel)) return;
      const parts = [new Date().toISOString(), level.padEnd(5), message, hint, code && `[${String(code)}]`];
      stream.write(`${printable(parts.filter(Boolean).join(' '))}\n`);
    };
  }
  const { pino } = await import('pino');
  const logger = pino(
    { level: logLevel, timestamp: pino.stdTimeFunctions.isoTime, formatters: { level: (level) => ({ level }) } },
    { write: (line) => stream.write(jsonLine(JSON.parse(line, withoutPasswords) as object)) },
  );
  return (level, message, fields = {}) => logger[level](fields, '%s', message);
}

function withoutPasswords(_: string, value: unknown): unknown {
  return typeof value === 'string' ? redact(value) : value;
}
