import { randomUUID } from 'node:crypto';
import { rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { EtlError } from '../../core/errors.js';
import { MEGABYTE } from '../../core/limits.js';
import { serialOf } from '../../core/schema.js';
import { quoteStandard as quote } from '../../db/quote.js';
import { type Part, partName, writeParts } from '../../formats/parquet/write-parts.js';
import type { Publication } from '../../storage/publish.js';
import { lookupTables } from '../sql/schema/definitions.js';
import {
  folderOf,
  isSystemTable,
  MANIFEST,
  type Manifest,
  MANIFEST_VERSION,
  newPublication,
  type PublishedContents,
  readContents,
  systemFileOf,
} from './layout.js';
import type { StagingDatabase } from './staging-database.js';

const FILE_BYTES = 128 * MEGABYTE;
/** A request that fails is tried again for this long, before the engine tries the whole publication again. */
const RETRY_SECONDS = 10;

/** Exports the tables of a staging database as Parquet files, and publishes them atomically with a new manifest. */
export class LakePublisher {
  /** The revision of the last manifest that was prepared. If the lake has that revision, the commit went through. */
  private attemptedRevision: string | undefined;

  constructor(private readonly staging: StagingDatabase) {}

  /** The first call publishes the rows and the ledger together, and later calls only the ledger. Safe to repeat. */
  async publish(): Promise<void> {
    const { staging } = this;
    const fingerprint = await staging.fingerprint();
    if (fingerprint === staging.publishedFingerprint) return;
    const publication = newPublication(staging.root, RETRY_SECONDS);
    await publication.recover();
    const current = await readContents(staging.root);
    const failedCallCommitted = current.manifest.revision === this.attemptedRevision && !staging.rowsArePublished;
    if (!failedCallCommitted) {
      this.checkUnchanged(current);
      try {
        const remove = await this.addFiles(publication);
        this.checkUnchanged(await readContents(staging.root));
        await publication.commit({ remove });
      } finally {
        await publication.discard();
      }
    }
    staging.markPublished(await readContents(staging.root), fingerprint);
  }

  /** Adds the tables' new files and the new manifest to the publication. Returns the files that they replace. */
  private async addFiles(publication: Publication): Promise<string[]> {
    const { staging } = this;
    const { files, manifest } = staging.contents;
    const revision = randomUUID();
    this.attemptedRevision = revision;
    const run = manifest.run + 1;
    const idColumns = await this.idColumns();
    const tables: Manifest['tables'] = [];
    const replaced = (await staging.droppedTables()).flatMap((table) => files.get(table)!);
    for (const table of await staging.publishableTables()) {
      const idColumn = idColumns.get(table);
      tables.push([table, idColumn === undefined ? 0 : await staging.highestId(table, idColumn)]);
      if (staging.rowsArePublished && !isSystemTable(table)) continue;
      // A table that is here in full replaces its published files. Any other table only adds files.
      const replacesFiles = staging.hasAllRows(table);
      if (!replacesFiles && (await staging.isEmpty(table))) continue;
      const parts = await this.exportTable(table);
      const pathOf = (index: number): string =>
        isSystemTable(table) ? systemFileOf(table) : `${folderOf(table)}/${partName(run, revision, index)}`;
      await publication.add(parts.map(({ file }, index) => ({ file, path: pathOf(index) })));
      if (replacesFiles) replaced.push(...(files.get(table) ?? []));
    }
    const file = join(staging.folder.path, 'manifest');
    await writeFile(file, `${JSON.stringify({ format_version: MANIFEST_VERSION, revision, run, tables })}\n`);
    await publication.add([{ file, path: MANIFEST }]);
    return replaced;
  }

  /** The column with generated ids, by table. */
  private async idColumns(): Promise<Map<string, string | undefined>> {
    const definitions = await this.staging.definitions();
    return new Map([
      ...definitions.map((table) => [table.name, serialOf(table)?.name] as const),
      ...lookupTables(definitions).map(({ name, key }) => [name, key[0]] as const),
    ]);
  }

  /** Writes the table to local files. A system table is always one file. */
  private async exportTable(table: string): Promise<Part[]> {
    const { database, folder } = this.staging;
    const out = join(folder.path, 'out');
    await rm(out, { recursive: true, force: true });
    const options = isSystemTable(table) ? {} : { fileBytes: FILE_BYTES };
    return database.use((connection) => writeParts(connection, `FROM ${quote(table)}`, out, options));
  }

  private checkUnchanged({ signature }: PublishedContents): void {
    const { contents, dialect } = this.staging;
    if (signature === contents.signature) return;
    throw new EtlError('ETL_CONFLICT', `${dialect.label} was changed while this load was under way.`, {
      hint: 'Nothing of this load was published. Run the same command again.',
    });
  }
}
