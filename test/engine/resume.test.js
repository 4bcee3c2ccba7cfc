// The cases are those of "How an input is recognised" in docs/guarantees.md.
import { createHash } from 'node:crypto';
import t from 'tap';
import { InputDigest } from '../../dist/engine/resume/input-digest.js';
import { decideResume } from '../../dist/engine/resume/resume-decision.js';

const PATH = '/in/a.xml';

function stored(id, { location = PATH, state = 'running', offset = 100, loaded = 5 } = {}) {
  return { id, location, state, counts: { loaded }, reached: { offset, digest: `digest of ${id}` } };
}

/** An unfinished load, with the true value of each fact about it. */
function unfinished(
  id,
  { startsAlike = true, sameCommittedBytes = startsAlike, isInterrupted = true, changedOptions = [], ...load } = {},
) {
  return { load: stored(id, load), startsAlike, sameCommittedBytes, isInterrupted, changedOptions };
}

/** Decides as the resolver does, revealing a costly fact only on request. Returns the decision and the requests. */
function decide({ finished = 'none', loads = [], input, ...given }) {
  const facts = {
    input: { location: PATH, size: 1000, ...input },
    isPipe: false,
    reload: false,
    reusedNames: false,
    isIdempotent: false,
    begunByTeam: undefined,
    ...given,
    finished: 'unknown',
    unfinished: loads.map((each) => ({ ...each, sameCommittedBytes: 'unknown', isInterrupted: 'unknown' })),
  };
  const asked = [];
  for (;;) {
    const before = structuredClone(facts);
    const { action, fact, of, load, abandon = [], markAs } = decideResume(facts);
    if (JSON.stringify(facts) !== JSON.stringify(before)) throw new Error('the decision has changed its facts');
    if (action !== 'find') {
      const words = [action, load?.id, markAs && `and mark it ${markAs}`, ...abandon.map(({ id }) => `without ${id}`)];
      return { decision: words.filter(Boolean).join(' '), asked };
    }
    asked.push(fact);
    if (fact === 'finished') facts.finished = finished;
    else of[fact] = loads[facts.unfinished.indexOf(of)][fact];
  }
}

const done = stored('done', { state: 'finished' });
const otherStart = (options) => unfinished('old', { startsAlike: false, ...options });

// What the ledger has; then the decision for a file, for a pipe, and for either with --reload.
const TABLE = [
  ['nothing like it', { loads: [otherStart({ location: '/in/b.xml' })] }, 'load', 'load', 'load'],
  ['the same content, finished', { finished: done }, 'skip done', 'load', 'load'],
  ['a finished load that differs anywhere', { finished: 'none' }, 'load', 'load', 'load'],
  ['the same committed bytes', { loads: [unfinished('old')] }, 'resume old', 'resume old', 'load without old'],
  // Resuming hashes the committed bytes, and so ends with ETL_CHANGED. The test after this one shows that.
  [
    'a load that starts alike but differs later',
    { loads: [unfinished('old', { sameCommittedBytes: false })] },
    'resume old',
    'resume old',
    'load without old',
  ],
  ['a killed load with another start', { loads: [otherStart()] }, 'changed old', 'changed old', 'load without old'],
  [
    'a stopped load with another start',
    { loads: [otherStart({ state: 'stopped' })] },
    'changed old',
    'changed old',
    'load without old',
  ],
  [
    'a failed load with another start',
    { loads: [otherStart({ state: 'failed' })] },
    'changed old',
    'load',
    'load without old',
    'load',
  ],
  ['the same with a key', { loads: [otherStart({ state: 'failed' })], isIdempotent: true }, 'load', 'load', 'load'],
  ['the same without rows', { loads: [otherStart({ state: 'failed', loaded: 0 })] }, 'load', 'load', 'load'],
  [
    'other reading options',
    { loads: [unfinished('old', { changedOptions: ['--quote'] })] },
    'changed old',
    'changed old',
    'load without old',
  ],
  ['a live load with another start', { loads: [otherStart({ isInterrupted: false })] }, 'load', 'load', 'load'],
];

t.test('the table in the guarantees', async (t) => {
  for (const [name, ledger, ofFile, ofPipe, ofReload, ofReloadedPipe] of TABLE) {
    t.equal(decide(ledger).decision, ofFile, `${name}: a file`);
    t.equal(decide({ ...ledger, isPipe: true }).decision, ofPipe, `${name}: a pipe`);
    for (const isPipe of [false, true]) {
      const expected = (isPipe && ofReloadedPipe) || ofReload;
      t.equal(decide({ ...ledger, isPipe, reload: true }).decision, expected, `${name}: --reload`);
    }
  }
});

t.test('a resumed load ends with ETL_CHANGED if its committed bytes differ', async (t) => {
  const checkpoint = { offset: 4, digest: createHash('sha256').update('abcd').digest('hex') };
  const read = (text) => () => {
    const digest = new InputDigest('a.xml', [checkpoint]);
    digest.update(Buffer.from(text));
    digest.end();
  };
  t.doesNotThrow(read('abcdef'));
  t.throws(read('abcXef'), { code: 'ETL_CHANGED' });
  t.throws(read('abc'), { code: 'ETL_CHANGED' });
});

const differing = (options) => unfinished('old', { sameCommittedBytes: false, ...options });
const reused = (loads, input) => ({ reusedNames: true, loads, input });
const growing = (size, growth) => ({ size, growth: { loadedDigest: undefined, mayBeOlderCopy: false, ...growth } });
const COMPARES = ['finished', 'sameCommittedBytes'];

// The facts; then the decision, and the costly facts that it may ask for.
const FURTHER_CASES = [
  ['a pipe is never read twice', { isPipe: true, finished: done, loads: [unfinished('old')] }, 'resume old', []],
  ['the latest load resumes', { loads: [unfinished('new'), unfinished('old')] }, 'resume new', ['finished']],
  ['a finished load goes first', { finished: done, loads: [unfinished('old')] }, 'skip done', ['finished']],
  ['a first --reload reads once', { reload: true, finished: done }, 'load', []],
  ['an interrupted --reload', { reload: true, finished: done, loads: [unfinished('old')] }, 'resume old', COMPARES],
  [
    '--reload beside a load of other bytes',
    { reload: true, finished: done, loads: [differing()] },
    'load without old',
    [...COMPARES, 'isInterrupted'],
  ],
  ["a team's own load", { reload: true, begunByTeam: stored('ours'), loads: [unfinished('old')] }, 'resume ours', []],
  ["a team's own finished load", { reload: true, begunByTeam: stored('ours', { state: 'staged' }) }, 'skip ours', []],
  ['a reused name, same content', { ...reused([]), finished: done }, 'skip done', ['finished']],
  ['a reused name, another start', reused([otherStart()]), 'load', ['finished']],
  [
    'a reused name resumes the furthest load',
    reused([unfinished('near'), unfinished('far', { offset: 500 })]),
    'resume far',
    COMPARES,
  ],
  ['a reused name, altered', reused([differing()]), 'changed old and mark it failed', COMPARES],
  ['a reused name, altered and reported', reused([differing({ state: 'failed' })]), 'load', COMPARES],
  ['another name with the same head', reused([differing({ location: '/in/b.xml' })]), 'load', COMPARES],
  [
    'a growing file with a known start is not read again',
    reused([unfinished('old')], growing(200, { loadedDigest: 'digest of old' })),
    'resume old',
    ['finished'],
  ],
  ['a growing file that was truncated', reused([differing()], growing(50)), 'load', COMPARES],
  ['a copy that lags behind', reused([differing()], growing(50, { mayBeOlderCopy: true })), 'changed old', COMPARES],
];

t.test('--reload, teams, reused names and growing files', async (t) => {
  for (const [name, facts, decision, asked] of FURTHER_CASES) t.same(decide(facts), { decision, asked }, name);
});
