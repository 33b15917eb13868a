// The machine's disk: real files in memory, which can refuse writes or reads, and lose unsynced transactions.

import { existsSync } from "node:fs";
import { DatabaseSync, StatementSync } from "node:sqlite";
import { attempt } from "../../../core/base/attempt.ts";

const WRITING_CALLS = ["writeFile", "writeTextFile", "mkdir", "remove", "rename", "chmod", "chown", "truncate"];
const READING_CALLS = ["readFile", "readTextFile", "stat", "lstat", "realPath"];
const real = { ...Deno };
const { exec, prepare } = DatabaseSync.prototype;
const { run } = StatementSync.prototype;

const ioError = () => new Error("Input/output error (os error 5)");
const sqliteIoError = () => Object.assign(new Error("disk I/O error"), { code: "ERR_SQLITE_ERROR", errcode: 10 });

export class Disk {
  /** With "writes" no write succeeds. With "opening" no database can be opened either. */
  fault = undefined;
  flushMs = 1;
  /** Copying a database before each unsynced transaction is slow, so it is done only when a power cut is near. */
  isCutNear = false;
  readonly path = real.makeTempDirSync({
    prefix: "sluice-test-",
    dir: existsSync("/dev/shm") ? "/dev/shm" : undefined,
  });
  #files = new Set();
  /** For each open database: its path, whether it syncs, and its files as they were at the last sync. */
  #databases = new Map();

  constructor(readonly machine) {}

  read = (name) => real.readTextFileSync(`${this.path}/${name}`);
  write = (name, text) => real.writeTextFileSync(`${this.path}/${name}`, text);

  standIn(replace) {
    const calls = { openSync: (path, options) => this.#open(path, options) };
    for (const name of [...WRITING_CALLS, ...READING_CALLS]) {
      const call = calls[`${name}Sync`] = (path, ...args) => {
        if (!path.startsWith(this.path)) return this.#systemFile(name, path);
        // Making a directory that is there already writes nothing.
        if (this.fault && WRITING_CALLS.includes(name) && !(name === "mkdir" && existsSync(path))) throw ioError();
        return real[`${name}Sync`](path, ...args);
      };
      calls[name] = (...args) => this.#soon(() => call(...args));
    }
    calls.open = (path) => this.#soon(() => this.#openAsync(path));
    calls.readDir = async function* (path) {
      yield* [...real.readDirSync(path)].sort((a, b) => a.name < b.name ? -1 : 1);
    };
    replace(Deno, calls);
    this.#standInForSqlite(replace);
  }

  /** Closes all that the process had open, and leaves the databases as a kill or a power cut would. */
  endProcess(losesUnsynced) {
    for (const file of this.#files) attempt(() => file.close());
    for (const [database, { path, synced }] of this.#databases) {
      if (!database.isOpen) continue;
      const image = losesUnsynced && synced || imageOf(path);
      database.close();
      for (const [file, bytes] of image) real.writeFileSync(file, bytes);
    }
    [this.#files, this.#databases, this.isCutNear] = [new Set(), new Map(), false];
  }

  remove() {
    this.endProcess(false);
    real.removeSync(this.path, { recursive: true });
  }

  #soon(work) {
    return new Promise((resolve) => this.machine.later(0.1, resolve)).then(work);
  }

  #systemFile(call, path) {
    const text = this.machine.clock.systemFile(path);
    if (text === undefined) throw new Deno.errors.NotFound(path);
    return call === "readTextFile" ? text : {};
  }

  #open(path, options) {
    if (this.fault && options?.write) throw ioError();
    const file = real.openSync(path, options);
    const writeSync = file.writeSync.bind(file);
    file.writeSync = (bytes) => {
      if (this.fault) throw ioError();
      return writeSync(bytes);
    };
    this.#files.add(file);
    return file;
  }

  #openAsync(path) {
    const stat = real.statSync(path);
    const sync = () => new Promise((resolve) => this.machine.later(this.flushMs, resolve));
    const readable = stat.isFile ? [real.readFileSync(path)] : [];
    return { readable, sync, syncData: sync, stat: () => stat, close() {}, [Symbol.dispose]() {} };
  }

  #standInForSqlite(replace) {
    // deno-lint-ignore no-this-alias
    const disk = this;
    const commits = new WeakMap();
    replace(DatabaseSync.prototype, {
      exec(sql) {
        disk.#beforeStatement(this, sql);
        return exec.call(this, sql);
      },
      prepare(sql) {
        const statement = prepare.call(this, sql);
        if (sql === "COMMIT") commits.set(statement, this);
        return statement;
      },
    });
    replace(StatementSync.prototype, {
      run(...args) {
        if (commits.has(this)) disk.#beforeStatement(commits.get(this), "COMMIT");
        return run.apply(this, args);
      },
    });
  }

  #beforeStatement(database, sql) {
    let known = this.#databases.get(database);
    if (known === undefined) {
      const path = database.location();
      if (!path) return;
      if (this.fault === "opening") throw sqliteIoError();
      this.#databases.set(database, known = { path, syncs: true });
    }
    if (sql.includes("PRAGMA synchronous")) known.syncs = sql.includes("synchronous = FULL");
    if (!/COMMIT|VACUUM|^UPDATE/.test(sql)) return;
    if (this.fault) throw sqliteIoError();
    if (known.syncs) known.synced = undefined;
    else if (this.isCutNear) known.synced ??= imageOf(known.path);
  }
}

function imageOf(path) {
  return [path, `${path}-wal`].filter((file) => existsSync(file)).map((file) => [file, real.readFileSync(file)]);
}
