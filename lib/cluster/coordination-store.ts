import { EventEmitter, once } from 'node:events';
import { EtlError } from '../core/errors.js';
import { type Broker, CHANGES_CHANNEL, PREFIX } from './broker.js';
import type { Handover, RangeAssignment, Revision, Total } from './protocol.js';

/** Who works on a job. `attempt` is BullMQ's token for its lock. */
export interface Holder {
  worker: string;
  attempt: string;
}

/** What a team keeps in Redis about the input at hand. All of it can be lost: the ledger has what counts. */
export interface Notes {
  leader: Holder;
  /** The id of the assignment. */
  current: string;
  assignment: RangeAssignment;
  revision: Revision;
  /** The context of the latest handover, which is the best guess at that of the ranges to come. */
  context: string;
  total: Total;
  /** How far a job that is a whole input has got. */
  underWay: { bytes: number; records: number };
  [handover: `handover ${number}`]: Handover;
  [holder: `holder ${number}`]: Holder;
}

/** An undefined value takes a note away. */
export type StateChanges = Partial<Record<keyof Notes, Notes[keyof Notes]>>;

/** Thrown to a process whose job has gone to another, or whose board has gone. It has nothing more to do. */
export class LeaseLost extends EtlError {
  constructor() {
    super('ETL_CONFLICT', 'the job has gone to another worker.');
  }
}

/** How long a wait may last without a look around, and so the most that a lost message can delay it. */
export const TICK_MS = 250;

const WIPED = 'wiped';

const WRITE = `
  local guard, value, channel, wipe = unpack(ARGV, 1, 4)
  if redis.call('HGET', KEYS[1], guard) ~= value then return 0 end
  if wipe == '1' then
    redis.call('DEL', KEYS[1])
    redis.call('PUBLISH', channel, '${WIPED}')
  end
  for i = 5, #ARGV, 2 do
    local name, note = ARGV[i], ARGV[i + 1]
    if note == '' then
      redis.call('HDEL', KEYS[1], name)
    else
      redis.call('HSET', KEYS[1], name, note)
      if name == 'total' or name:find('^handover') then redis.call('PUBLISH', channel, KEYS[1] .. ' ' .. name) end
    end
  end
  return 1`;

/** The boards of all teams, as one worker sees them. */
export class CoordinationStore {
  readonly changes = new EventEmitter().setMaxListeners(0);

  private constructor(readonly broker: Broker) {}

  static async open(broker: Broker): Promise<CoordinationStore> {
    const coordination = new CoordinationStore(broker);
    await broker.listen(CHANGES_CHANNEL, (change) => coordination.changes.emit(change));
    return coordination;
  }

  onWipe(listener: () => void): void {
    this.changes.on(WIPED, listener);
  }

  lease<Name extends keyof Notes>(team: string, name: Name, value: Notes[Name]): Lease {
    return new Lease(this, stateKey(team), name, JSON.stringify(value));
  }

  /** Unseats every process that has worked for the team so far. */
  async lead(team: string, leader: Holder): Promise<Lease> {
    const key = stateKey(team);
    await this.broker.redis
      .multi()
      .del(key)
      .hset(key, 'leader', JSON.stringify(leader))
      .publish(CHANGES_CHANNEL, WIPED)
      .exec();
    return this.lease(team, 'leader', leader);
  }
}

export function stateKey(team: string): string {
  return `${PREFIX}:board:${team}`;
}

/** The use of a board, for as long as one of its notes has a certain value. After that, calls throw Superseded. */
export class Lease {
  constructor(
    private readonly coordination: CoordinationStore,
    private readonly key: string,
    private readonly guard: string,
    private readonly value: string,
  ) {}

  async isHeld(): Promise<boolean> {
    return (await this.coordination.broker.redis.hget(this.key, this.guard)) === this.value;
  }

  async check(): Promise<void> {
    if (!(await this.isHeld())) throw new LeaseLost();
  }

  async read<Name extends keyof Notes>(name: Name): Promise<Notes[Name] | undefined> {
    const [value, note] = await this.coordination.broker.redis.hmget(this.key, this.guard, name);
    if (value !== this.value) throw new LeaseLost();
    return note === null ? undefined : (JSON.parse(note) as Notes[Name]);
  }

  /** Who has which range. */
  async holders(): Promise<[index: number, holder: Holder][]> {
    const { redis } = this.coordination.broker;
    const names = (await redis.hkeys(this.key)).filter((name) => name.startsWith('holder '));
    const notes = names.length > 0 ? await redis.hmget(this.key, ...names) : [];
    return notes.flatMap((note, at) => (note ? [[Number(names[at].split(' ')[1]), JSON.parse(note) as Holder]] : []));
  }

  /** Takes all the notes away but its own, and so unseats everyone else. */
  clear(): Promise<void> {
    return this.write({ [this.guard]: JSON.parse(this.value) as Holder }, true);
  }

  /** With `wipe`, these are the only notes afterwards. */
  async write(changes: StateChanges, wipe = false): Promise<void> {
    const pairs = Object.entries(changes).flatMap(([name, note]) => [name, JSON.stringify(note) ?? '']);
    const terms = [this.guard, this.value, CHANGES_CHANNEL, Number(wipe)];
    if ((await this.coordination.broker.redis.eval(WRITE, 1, this.key, ...terms, ...pairs)) === 0)
      throw new LeaseLost();
  }

  /** Waits for a note that is `wanted`. While there is none, `onTick` runs now and then, and may throw. */
  async await<Name extends 'total' | 'context' | `handover ${number}`>(
    name: Name,
    wanted: (note: Notes[Name]) => boolean,
    onTick: () => Promise<void>,
  ): Promise<Notes[Name]> {
    const bell = new EventEmitter();
    const ring = (): void => void bell.emit('ring');
    let isDue = false;
    const timer = setInterval(() => ((isDue = true), ring()), TICK_MS);
    // The first context comes with the first handover.
    const events = [`${this.key} ${name === 'context' ? 'handover 0' : name}`, WIPED];
    for (const event of events) this.coordination.changes.on(event, ring);
    try {
      for (;;) {
        const rung = once(bell, 'ring');
        const note = await this.read(name);
        if (note !== undefined && wanted(note)) return note;
        if (isDue) await onTick().finally(() => (isDue = false));
        await rung;
      }
    } finally {
      clearInterval(timer);
      for (const event of events) this.coordination.changes.off(event, ring);
    }
  }
}
