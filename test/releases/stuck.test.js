// Targets that a release could no longer load into.
import { query } from '../support/clients.js';
import { file } from '../support/harness.js';
import { inputOf, rowsOf } from '../support/loading.js';
import { CURRENT } from './build.js';
import { onEachTarget } from './support.js';

onEachTarget(
  'loads go on after a change that the database refused the release',
  async (t, old, to, target) => {
    const words = (text) => [file('t.csv', text), '--to', to];
    await old.stdout(words('id,zip,junk\n1,10115,z\n'));
    const isPostgres = target === 'postgres';
    await query(to, isPostgres ? 'CREATE VIEW v AS SELECT zip FROM t' : 'CREATE INDEX v ON t (zip)');
    const refused = words('id,zip,xmax\n2,01067,5\n');
    t.not((await old.run(refused)).status, 0);
    await query(to, 'ALTER TABLE t DROP COLUMN junk');

    t.match(await CURRENT.json(words('id,zip\n3,20095\n')), { loaded: 1 });
    t.match(await CURRENT.json(refused, { status: 3 }), { rejected: 1 });
    await query(to, isPostgres ? 'DROP VIEW v' : 'DROP INDEX v ON t');
    await CURRENT.stdout(['rejects', 'replay', '--to', to]);
    t.same(await rowsOf(to, 'SELECT id, zip FROM t'), ['1|10115', '2|01067', '3|20095']);
  },
  ['postgres', 'mysql'],
);

onEachTarget(
  'tables that the release could not finish, as their constraints’ names were taken, are finished',
  async (t, old, to) => {
    const words = (id) => [inputOf([{ id, tag: ['a', 'b'] }, { id: 0 }]), '--to', to];
    await old.stdout(words(1));
    await query(to, 'ALTER TABLE r RENAME TO r_old; ALTER TABLE r__tag RENAME TO r__tag_old');
    await old.stdout(words(2), { status: 1 });
    await CURRENT.stdout(words(3));
    t.same(await rowsOf(to, 'SELECT id, value FROM r JOIN r__tag ON _parent_id = r._id'), ['2|a', '2|b', '3|a', '3|b']);
    await t.rejects(query(to, 'DELETE FROM r'), /foreign key/i);
  },
  ['postgres', 'mysql'],
);
