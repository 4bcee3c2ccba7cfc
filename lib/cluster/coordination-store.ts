/** The state that the workers of a team share in Redis: one hash for each team, with fenced access to its fields. */
import { EventEmitter, once } from 'node:events';
import { EtlError } from '../core/errors.js';
import { type Broker, CHANGES_CHANNEL, PREFIX } from './broker.js';
import type { Handover, PlanRevision, RangeAssignment, RangeTotals } from './protocol.js';

/** The worker that has a job. `attempt` is BullMQ's token for the job's lock. */
export interface JobHolder {
  worker: string;
  attempt: string;
}

/** The fields of a team's hash, which describe the input being loaded. Losing them is safe: the ledger decides. */
interface TeamState {
  leader: JobHolder;
  /** The id of the assignment. */
  current: string;
  assignment: RangeAssignment;
  revision: PlanRevision;
  /** The reader's context at the latest handover, which is the best guess at the context of later ranges. */
  context: string;
  totals: RangeTotals;
  /** The progress of a job that loads a whole input. */
  progress: { bytes: number; records: number };
  [handover: `handover ${number}`]: Handover;
  [holder: `holder ${number}`]: JobHolder;
}

/** An undefined value deletes a field. */
type StateChanges = Partial<Record<keyof TeamState, TeamState[keyof TeamState]>>;

/** Thrown in a process whose job has gone to another worker, or whose team's state is gone. The process must stop. */
export class LeaseLost extends EtlError {
  constructor() {
    super('ETL_CONFLICT', 'the job has gone to another worker.');
  }
}

/** How often a waiting process polls Redis, and so the longest that a lost message can delay the process. */
export const TICK_MS = 250;

/** The message that says that some team's hash was emptied. */
const WIPED = 'wiped';

/** Writes fields if the lease's field still has the lease's value, and announces those that others wait for. */
const WRITE_SCRIPT = `
  local leaseField, leaseValue, channel, wipe = unpack(ARGV, 1, 4)
  if redis.call('HGET', KEYS[1], leaseField) ~= leaseValue then return 0 end
  if wipe == '1' then
    redis.call('DEL', KEYS[1])
    redis.call('PUBLISH', channel, '${WIPED}')
  end
  for i = 5, #ARGV, 2 do
    local name, value = ARGV[i], ARGV[i + 1]
    if value == '' then
      redis.call('HDEL', KEYS[1], name)
    else
      redis.call('HSET', KEYS[1], name, value)
      if name == 'totals' or name:find('^handover') then redis.call('PUBLISH', channel, KEYS[1] .. ' ' .. name) end
    end
  end
  return 1`;

/** One worker's access to the state of all teams. */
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

  /** A lease that is held for as long as the field has this value. */
  lease<Name extends keyof TeamState>(team: string, field: Name, value: TeamState[Name]): Lease {
    return new Lease(this, stateKey(team), field, JSON.stringify(value));
  }

  /** Makes this worker the team's leader. That empties the team's state, and so ends every earlier lease. */
  async lead(team: string, leader: JobHolder): Promise<Lease> {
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
  return `${PREFIX}:state:${team}`;
}

/** Access to a team's state for as long as one field has a certain value. After that, calls throw LeaseLost. */
export class Lease {
  constructor(
    private readonly coordination: CoordinationStore,
    private readonly key: string,
    private readonly field: string,
    private readonly value: string,
  ) {}

  async isHeld(): Promise<boolean> {
    return (await this.coordination.broker.redis.hget(this.key, this.field)) === this.value;
  }

  async check(): Promise<void> {
    if (!(await this.isHeld())) throw new LeaseLost();
  }

  async read<Name extends keyof TeamState>(name: Name): Promise<TeamState[Name] | undefined> {
    const [leaseValue, json] = await this.coordination.broker.redis.hmget(this.key, this.field, name);
    if (leaseValue !== this.value) throw new LeaseLost();
    return json === null ? undefined : (JSON.parse(json) as TeamState[Name]);
  }

  /** Which worker has which range. */
  async holders(): Promise<[index: number, holder: JobHolder][]> {
    const { redis } = this.coordination.broker;
    const names = (await redis.hkeys(this.key)).filter((name) => name.startsWith('holder '));
    const values = names.length > 0 ? await redis.hmget(this.key, ...names) : [];
    return values.flatMap((json, at) =>
      json ? [[Number(names[at].split(' ')[1]), JSON.parse(json) as JobHolder]] : [],
    );
  }

  /** Deletes all the fields but this lease's own, and so ends every other lease. */
  clear(): Promise<void> {
    return this.write({ [this.field]: JSON.parse(this.value) as JobHolder }, { wipe: true });
  }

  /** With `wipe`, all the other fields are deleted. */
  async write(changes: StateChanges, { wipe = false } = {}): Promise<void> {
    const pairs = Object.entries(changes).flatMap(([name, value]) => [name, JSON.stringify(value) ?? '']);
    const args = [this.field, this.value, CHANGES_CHANNEL, Number(wipe), ...pairs];
    const isWritten = await this.coordination.broker.redis.eval(WRITE_SCRIPT, 1, this.key, ...args);
    if (isWritten === 0) throw new LeaseLost();
  }

  /** Waits until a field has a `wanted` value. Meanwhile `onTick` runs at intervals, and may throw to end the wait. */
  async waitFor<Name extends 'totals' | 'context' | `handover ${number}`>(
    name: Name,
    wanted: (value: TeamState[Name]) => boolean,
    onTick: () => Promise<void>,
  ): Promise<TeamState[Name]> {
    const wakeUps = new EventEmitter();
    const wake = (): void => void wakeUps.emit('wake');
    let isTickDue = false;
    const timer = setInterval(() => {
      isTickDue = true;
      wake();
    }, TICK_MS);
    // The first context is written together with the first handover.
    const events = [`${this.key} ${name === 'context' ? 'handover 0' : name}`, WIPED];
    for (const event of events) this.coordination.changes.on(event, wake);
    try {
      for (;;) {
        const woken = once(wakeUps, 'wake');
        const value = await this.read(name);
        if (value !== undefined && wanted(value)) return value;
        if (isTickDue) {
          await onTick();
          isTickDue = false;
        }
        await woken;
      }
    } finally {
      clearInterval(timer);
      for (const event of events) this.coordination.changes.off(event, wake);
    }
  }
}
