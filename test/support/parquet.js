// Reads Parquet files with hyparquet, which shares no code with their writer.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parquetReadObjects } from 'hyparquet';

/** Times and dates stay numbers of microseconds and days, which a Date would round. */
const parsers = { timestampFromMicroseconds: (micros) => micros, dateFromDays: (days) => days };

function rowsIn(bytes) {
  const file = bytes.buffer.slice(bytes.byteOffset, bytes.byteOffset + bytes.length);
  return parquetReadObjects({ file, parsers, utf8: false });
}

/** The paths of all the files below a folder, relative to it. */
export function filesIn(folder) {
  if (!existsSync(folder)) return [];
  const entries = readdirSync(folder, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  return entries.map(({ parentPath, name }) => join(parentPath, name).slice(folder.length + 1)).sort();
}

export async function tableIn(lake, table) {
  const files = filesIn(join(lake, table)).map((path) => readFileSync(join(lake, table, path)));
  return (await Promise.all(files.map(rowsIn))).flat();
}

/** Every file with its bytes, to see that nothing has changed. */
export function contentsOf(folder) {
  return Object.fromEntries(filesIn(folder).map((path) => [path, readFileSync(join(folder, path), 'base64')]));
}

/** The objects below a prefix, as a Map from their keys to their bytes. `s3` is from `startS3`. */
export async function objectsIn({ client, bucket: Bucket }, prefix) {
  const objects = new Map();
  let ContinuationToken;
  do {
    const page = await client.listObjectsV2({ Bucket, Prefix: prefix, ContinuationToken });
    for (const { Key } of page.Contents ?? []) {
      const { Body } = await client.getObject({ Bucket, Key });
      objects.set(Key, Buffer.from(await Body.transformToByteArray()));
    }
    ContinuationToken = page.NextContinuationToken;
  } while (ContinuationToken);
  return objects;
}

export async function tableInS3(s3, prefix) {
  return (await Promise.all([...(await objectsIn(s3, `${prefix}/`)).values()].map(rowsIn))).flat();
}
