/** The groups of the help. Each has the commands that take its options, unless an entry lists its own. */

export const WRITING_COMMANDS = ['load', 'watch'] as const;
export const READING_COMMANDS = ['load', 'watch', 'inspect'] as const;

export const TARGETS = { group: 'What goes where', commands: WRITING_COMMANDS };
export const TABLES = { group: 'Tables (inferred unless there is a pipeline)', commands: READING_COMMANDS };
export const READING = { group: 'Reading', commands: READING_COMMANDS };
export const FORMAT = { group: 'Format (detected unless given)', commands: READING_COMMANDS };
export const LIMITS = { group: 'Limits', commands: [...READING_COMMANDS, 'replay'] } as const;
export const BAD_DATA = { group: 'Bad data', commands: WRITING_COMMANDS };
export const TUNING = { group: 'Tuning', commands: WRITING_COMMANDS };
