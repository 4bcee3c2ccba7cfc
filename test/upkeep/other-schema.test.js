// The commands that read a ledger, for loads that were given --table SCHEMA.NAME.
import { randomUUID } from 'node:crypto';
import { query } from '../support/clients.js';
import { command, file, FULL_ONLY, onEachDatabase } from '../support/harness.js';
import { rowsOf } from '../support/loading.js';
import { infer } from './support.js';

onEachDatabase(
  '--target-schema reaches the loads, rejects and tables of another schema',
  async (t, to) => {
    const schema = `s${randomUUID().slice(0, 8)}`;
    await query(to, `CREATE SCHEMA ${schema}`);
    if (to.startsWith('mysql')) await query(to, `GRANT ALL ON ${schema}.* TO ${new URL(to).username}`);
    const run = (...words) => command([...words, '--to', to, '--target-schema', schema]);
    await infer(to, file('a.csv', 'n\n9\n'), { table: 'people' });
    await infer(to, file('a.csv', 'n\n1\n'), { table: `${schema}.people` });
    await query(to, `CREATE TABLE ${schema}.own (n int CHECK (n < 5))`);
    await infer(to, file('c.csv', 'n\n3\n7\n'), { table: `${schema}.own` });

    t.has((await run('rejects', 'list', '--json')).summary, { total: 1 });
    await query(to, `DROP TABLE ${schema}.own`);
    await query(to, `CREATE TABLE ${schema}.own (n int)`);
    t.equal((await run('rejects', 'replay')).status, 0);
    t.same(await rowsOf(to, `SELECT n FROM ${schema}.own`), ['7']);

    const [first] = (await run('status', '--json')).summary.loads;
    t.equal((await run('undo', first.id, '--yes')).status, 0);
    t.same(await rowsOf(to, `SELECT n FROM ${schema}.people`), []);
    t.equal((await run('drop', 'people', '--yes')).status, 0);
    await t.rejects(query(to, `SELECT n FROM ${schema}.people`));
    t.same(await rowsOf(to, 'SELECT n FROM people'), ['9'], "the target's own table of that name stays");

    const mistyped = await command(['status', '--to', to, '--target-schema', 'nowhere']);
    t.not(mistyped.status, 0);
    t.match(mistyped.stderr, 'nowhere');
  },
  FULL_ONLY,
);
