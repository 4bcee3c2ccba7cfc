import tap from 'tap';
import { WriteStrategy } from '../../dist/sinks/sql/write/write-strategy.js';

const ANSWERS = ['insertsNewKeys', 'prechecksConstraints', 'prechecksUniques', 'allowsOverlap'];
const stateOf = (strategy) => ANSWERS.filter((answer) => strategy[answer]).join(' ');

function commitClean(strategy, batches) {
  for (let batch = 0; batch < batches; batch++) strategy.afterCleanCommit();
}

/** The state after each refusal with this cause, until no precaution is left. */
function precautionsFor(cause) {
  const strategy = new WriteStrategy();
  const states = [];
  while (strategy.afterRefusal(cause)) states.push(stateOf(strategy));
  return states;
}

tap.test('it starts on the fastest path', async (t) => {
  t.equal(stateOf(new WriteStrategy()), 'insertsNewKeys allowsOverlap');
});

tap.test('each refusal brings the cheapest precaution that is left for its cause', async (t) => {
  t.same(precautionsFor('other'), ['insertsNewKeys prechecksConstraints']);
  t.same(precautionsFor('duplicate key'), ['', 'prechecksConstraints']);
  t.same(precautionsFor('duplicate in any index'), [
    'insertsNewKeys prechecksConstraints prechecksUniques',
    'prechecksConstraints prechecksUniques',
  ]);
});

tap.test('prechecks end after nine clean batches in a row, but new keys are still upserted', async (t) => {
  const strategy = new WriteStrategy();
  commitClean(strategy, 5);
  strategy.afterRefusal('duplicate in any index');
  strategy.afterRefusal('duplicate in any index');
  commitClean(strategy, 8);
  strategy.afterCommitWithRefusals();
  commitClean(strategy, 8);
  t.equal(stateOf(strategy), 'prechecksConstraints prechecksUniques');
  commitClean(strategy, 1);
  t.equal(stateOf(strategy), '');
});

tap.test('a clean streak takes three batches, and a new precheck ends it', async (t) => {
  const strategy = new WriteStrategy();
  commitClean(strategy, 2);
  t.notOk(strategy.hasCleanStreak);
  commitClean(strategy, 1);
  strategy.afterRefusal('duplicate key');
  t.ok(strategy.hasCleanStreak);
  strategy.afterRefusal('other');
  t.notOk(strategy.hasCleanStreak);
});

tap.test('an overwrite prechecks everything to the end', async (t) => {
  const strategy = new WriteStrategy();
  strategy.beginOverwrite();
  commitClean(strategy, 20);
  t.equal(stateOf(strategy), 'insertsNewKeys prechecksConstraints prechecksUniques');
  t.notOk(strategy.afterRefusal('other'));
});
