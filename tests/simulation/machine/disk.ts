// The machine's disk: real files in memory, which can refuse writes or reads, and lose unsynced transactions and
// what has been appended to a file since its last sync.

import { existsSync, readdirSync } from "node:fs";
import { DatabaseSync, StatementSync } from "node:sqlite";
import { attempt } from "../../../core/base/attempt.ts";

const WRITING_CALLS = ["writeFile", "writeTextFile", "mkdir", "remove", "rename", "chmod", "chown", "truncate"];
const READING_CALLS = ["readFile", "readTextFile", "stat", "lstat", "realPath"];
/** The others are steps towards a draft, which nothing reads. */
const LASTING_CALLS = ["mkdir", "remove", "rename"];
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
  /** Each gets the path after a change that a process is waiting for, and may end that process. */
  readonly writeListeners = new Set();
  /** By open file, its process. */
  #files = new Map();
  /** By the path of a file that has been appended to, its size at the last sync. */
  #syncedSizes = new Map();
  /** For each open database: its path, whether it syncs, and its files as they were at the last sync. */
  #databases = new Map();

  constructor(readonly machine) {}

  read = (name) => real.readTextFileSync(`${this.path}/${name}`);
  write = (name, text) => real.writeTextFileSync(`${this.path}/${name}`, text);
  has = (name) => existsSync(`${this.path}/${name}`);
  readBytes = (name) => real.readFileSync(`${this.path}/${name}`);
  writeBytes = (name, bytes) => real.writeFileSync(`${this.path}/${name}`, bytes);
  makeFolder = (name) => real.mkdirSync(`${this.path}/${name}`);
  list = (folder) => this.has(folder) ? readdirSync(`${this.path}/${folder}`).sort() : [];

  /** Leaves only these files, as on a new box. */
  eraseAllBut(names) {
    for (const name of this.list("")) {
      if (!names.includes(name)) real.removeSync(`${this.path}/${name}`, { recursive: true });
    }
    this.#syncedSizes.clear();
  }

  standIn(replace) {
    const calls = { openSync: (path, options) => this.#open(path, options) };
    for (const name of [...WRITING_CALLS, ...READING_CALLS]) {
      const call = calls[`${name}Sync`] = (path, ...args) => {
        if (!path.startsWith(this.path)) return this.#systemFile(name, path);
        // Making a directory that is there already writes nothing.
        if (this.fault && WRITING_CALLS.includes(name) && !(name === "mkdir" && existsSync(path))) throw ioError();
        const result = real[`${name}Sync`](path, ...args);
        if (name === "rename" && this.#syncedSizes.has(path)) {
          this.#syncedSizes.set(args[0], this.#syncedSizes.get(path));
        }
        if (name === "rename" || name === "remove") this.#syncedSizes.delete(path);
        return result;
      };
      calls[name] = (...args) =>
        this.#soon(() => call(...args), LASTING_CALLS.includes(name) && args[name === "rename" ? 1 : 0]);
    }
    calls.open = (path, options) => this.#soon(() => this.#openAsync(path, options));
    calls.readDir = async function* (path) {
      yield* [...real.readDirSync(path)].sort((a, b) => a.name < b.name ? -1 : 1);
    };
    replace(Deno, calls);
    this.#standInForSqlite(replace);
  }

  /** Closes all that the process had open, and leaves its databases as a kill or a power cut would. */
  endProcess(process, losesUnsynced) {
    for (const [file, owner] of this.#files) {
      if (owner !== process) continue;
      attempt(() => file.close());
      this.#files.delete(file);
    }
    for (const [database, { path, synced, owner }] of this.#databases) {
      if (owner !== process) continue;
      this.#databases.delete(database);
      if (!database.isOpen) continue;
      const image = losesUnsynced && synced || imageOf(path);
      database.close();
      for (const [file, bytes] of image) real.writeFileSync(file, bytes);
    }
  }

  /** Some of what was appended and not synced is gone, or reads as zeros. */
  loseUnsyncedBytes() {
    for (const [path, syncedSize] of this.#syncedSizes) {
      const bytes = real.readFileSync(path);
      const size = syncedSize + Math.floor(Math.random() * Math.max(0, bytes.length - syncedSize));
      real.writeFileSync(path, Math.random() < 0.5 ? bytes.subarray(0, size) : bytes.fill(0, size));
    }
    this.#syncedSizes.clear();
  }

  remove() {
    real.removeSync(this.path, { recursive: true });
  }

  #soon(work, writtenPath?) {
    const process = this.machine.current;
    return new Promise((resolve) => this.machine.later(0.1, resolve)).then(() => {
      const result = work();
      for (const listener of writtenPath ? this.writeListeners : []) listener(writtenPath);
      return process.isDead ? new Promise(() => {}) : result;
    });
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
    this.#files.set(file, this.machine.current);
    return file;
  }

  /** A file is either read or appended to. */
  #openAsync(path, { append = false, mode } = {}) {
    const change = (work) => {
      if (this.fault) throw ioError();
      if (!this.#syncedSizes.has(path)) this.#syncedSizes.set(path, existsSync(path) ? real.statSync(path).size : 0);
      return work();
    };
    const add = (bytes) => change(() => (real.writeFileSync(path, bytes, { append, mode }), bytes.length));
    if (append) add(new Uint8Array());
    else real.statSync(path);
    let position = 0;
    const rest = () => real.readFileSync(path).subarray(position);
    const sync = () =>
      new Promise((resolve) => this.machine.later(this.flushMs, () => resolve(void this.#syncedSizes.delete(path))));
    return {
      get readable() {
        return [rest()];
      },
      read: (buffer) => this.#soon(() => buffer.set(rest().subarray(0, buffer.length))),
      seek: (offset) => this.#soon(() => position = offset),
      write: (bytes) => this.#soon(() => add(bytes), path),
      truncate: (size) => this.#soon(() => change(() => real.truncateSync(path, size)), path),
      stat: () => real.statSync(path),
      sync,
      syncData: sync,
      close() {},
      [Symbol.dispose]() {},
    };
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
      this.#databases.set(database, known = { path, syncs: true, owner: this.machine.current });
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
