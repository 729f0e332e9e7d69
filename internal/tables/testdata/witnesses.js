// Reads Parquet files with DuckDB and with hyparquet, and prints a line for each way in
// which either gives other rows than were meant. Each file is read whole, and then under
// filters on each of its columns.
//
//   node witnesses.js MEANT.json
//
// MEANT.json maps each file's path to its rows. A time is {"ms": milliseconds}.
const fs = require("node:fs");
const path = require("node:path");
const { isDeepStrictEqual } = require("node:util");

// import() knows nothing of NODE_PATH.
function importPackage(name) {
  const entries = require.resolve.paths(name).map((dir) => path.join(dir, name, "src/index.js"));
  return import(entries.find(fs.existsSync));
}

// plain turns what a reader returns into the form of MEANT.json.
function plain(value) {
  if (value === undefined || value === null) return null;
  if (typeof value === "bigint") return Number(value);
  if (value instanceof Date) return { ms: value.getTime() };
  if (Array.isArray(value) || ArrayBuffer.isView(value)) return Array.from(value, plain);
  if (typeof value !== "object") return value;
  return Object.fromEntries(Object.entries(value).map(([name, field]) => [name, plain(field)]));
}

const isTime = (value) => value?.ms !== undefined;
const order = (value) => (isTime(value) ? value.ms : value);

function sqlOf(value) {
  if (isTime(value)) return `to_timestamp(${value.ms / 1000})`;
  if (Array.isArray(value)) return `[${value.map(sqlOf)}]`;
  if (typeof value === "string") return `'${value.replaceAll("'", "''")}'`;
  if (typeof value !== "object") return String(value);
  return `{${Object.entries(value).map(([name, field]) => `${name}: ${sqlOf(field)}`)}}`;
}

function jsOf(value) {
  if (isTime(value)) return new Date(value.ms);
  if (Array.isArray(value)) return value.map(jsOf);
  if (typeof value !== "object") return value;
  return Object.fromEntries(Object.entries(value).map(([name, field]) => [name, jsOf(field)]));
}

// filtersOn yields each filter for DuckDB, for hyparquet, and as a function of the cell.
function* filtersOn(column, rows) {
  const name = `"${column}"`;
  yield { sql: `${name} IS NULL`, js: { $eq: null }, picks: (cell) => cell === null };
  const cells = rows.map((row) => row[column]).filter((cell) => cell !== null);
  if (cells.length === 0) return;
  const isList = Array.isArray(cells[0]);
  const rank = isList ? (list) => list.length : order;
  cells.sort((a, b) => (rank(a) > rank(b)) - (rank(a) < rank(b)));
  // Wrong bounds show at the ends.
  for (const value of new Set([cells[0], cells.at(-1)])) {
    const picks = (cell) => isDeepStrictEqual(cell, value);
    yield { sql: `${name} = ${sqlOf(value)}`, js: { $eq: jsOf(value) }, picks };
  }
  if (!isList) {
    const middle = cells[cells.length >> 1];
    const picks = (cell) => cell !== null && order(cell) > order(middle);
    yield { sql: `${name} > ${sqlOf(middle)}`, js: { $gt: jsOf(middle) }, picks };
  }
}

function compare(what, got, want) {
  const wrong = want.findIndex((row, i) => !isDeepStrictEqual(plain(got[i]), row));
  if (got.length !== want.length) {
    console.log(`${what}: ${got.length} rows, want ${want.length}`);
  } else if (wrong >= 0) {
    console.log(`${what}: ${JSON.stringify(plain(got[wrong]))}, want ${JSON.stringify(want[wrong])}`);
  }
}

async function main() {
  const { DuckDBInstance } = require("@duckdb/node-api");
  const instance = await DuckDBInstance.create(":memory:", { autoinstall_known_extensions: "false", threads: "1" });
  const duckDB = await instance.connect();
  const { parquetReadObjects } = await importPackage("hyparquet");
  const { compressors } = await importPackage("hyparquet-compressors");

  for (const [name, rows] of Object.entries(JSON.parse(fs.readFileSync(process.argv[2])))) {
    const file = new Uint8Array(fs.readFileSync(name)).buffer;
    const check = async (columns, where, filter, want) => {
      const what = `${path.basename(name)} WHERE ${where.slice(0, 200)}`;
      const result = await duckDB.runAndReadAll(`SELECT ${columns ? `"${columns}"` : "*"} FROM ${sqlOf(name)} WHERE ${where}`);
      compare(`DuckDB: ${what}`, result.getRowObjectsJS(), want);
      const options = { file, compressors, columns, filter, filterStrict: false, usePageIndex: true };
      compare(`hyparquet: ${what}`, await parquetReadObjects(options), want);
    };
    await check(undefined, "true", undefined, rows);
    for (const column of Object.keys(rows[0])) {
      for (const { sql, js, picks } of filtersOn(column, rows)) {
        const want = rows.filter((row) => picks(row[column])).map((row) => ({ [column]: row[column] }));
        await check([column], sql, { [column]: js }, want);
      }
    }
  }
}

main();
