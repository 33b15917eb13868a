import { join } from "node:path";
import { attempt } from "../base/attempt.ts";
import { readIfThere } from "../base/durable_file.ts";
import { messageOf } from "../base/errors.ts";
import type { Log } from "../base/log.ts";
import type { AuditEntry } from "../pipeline/devices/device.ts";

const FORMAT = 1;
const MAX_FILE_BYTES = 1024 * 1024;
const MAX_FIELD_CHARACTERS = 1000;
const MAX_WAITING_ENTRIES = 1000;
const RETRY_MS = 5000;

/** Who changed what, as a line of JSON each in audit.log. When that is full it becomes audit.log.1. */
export class Audit {
  readonly #path: string;
  #waiting: string[] = [];
  #writing: Promise<void> | undefined;
  /** It runs while entries wait for a disk that has refused them. */
  #retry: ReturnType<typeof setTimeout> | undefined;

  constructor(stateDir: string, readonly log: Log) {
    this.#path = join(stateDir, "audit.log");
  }

  record(entry: AuditEntry): void {
    if (this.#waiting.length >= MAX_WAITING_ENTRIES) {
      return this.log("warn", "audit", "entries are lost: the disk is slow or failing");
    }
    const shorten = (_key: string, value: unknown): unknown =>
      typeof value === "string" ? value.slice(0, MAX_FIELD_CHARACTERS) : value;
    this.#waiting.push(JSON.stringify({ format: FORMAT, time: Date.now(), ...entry }, shorten));
    this.#writing ??= this.#writeWaiting();
  }

  /** Records the outcome of `work`, and passes it on. */
  async track<Result>(entry: Omit<AuditEntry, "outcome">, work: () => Promise<Result>): Promise<Result> {
    try {
      const result = await work();
      this.record({ ...entry, outcome: "done" });
      return result;
    } catch (error) {
      this.record({ ...entry, outcome: messageOf(error) });
      throw error;
    }
  }

  /** Newest first. */
  async latest(count: number): Promise<(AuditEntry & { time: number })[]> {
    await this.flushed();
    const texts = await Promise.all([`${this.#path}.1`, this.#path].map(readIfThere));
    const lines = [...texts, ...this.#waiting].join("\n").split("\n").filter(Boolean).slice(-count).reverse();
    // A line that a crash has cut off is left out.
    return lines.flatMap((line) => attempt(() => [JSON.parse(line)]) ?? []);
  }

  flushed(): Promise<void> {
    return this.#writing ?? Promise.resolve();
  }

  /** Makes a last attempt at the entries that are waiting. */
  async close(): Promise<void> {
    await this.flushed();
    if (this.#waiting.length > 0) await (this.#writing ??= this.#writeWaiting());
    clearTimeout(this.#retry);
  }

  async #writeWaiting(): Promise<void> {
    const wasFailing = this.#retry !== undefined;
    clearTimeout(this.#retry);
    this.#retry = undefined;
    try {
      while (this.#waiting.length > 0) {
        const count = this.#waiting.length;
        // The line end goes first, so that a line which a crash cut off cannot take the next with it.
        await Deno.writeTextFile(this.#path, `\n${this.#waiting.join("\n")}`, { append: true, mode: 0o600 });
        this.#waiting.splice(0, count);
        using file = await Deno.open(this.#path);
        await file.syncData();
        if ((await file.stat()).size > MAX_FILE_BYTES) await Deno.rename(this.#path, `${this.#path}.1`);
      }
    } catch (error) {
      if (!wasFailing) this.log("warn", "audit", `cannot write ${this.#path}: ${messageOf(error)}`);
      if (this.#waiting.length > 0) this.#retry = setTimeout(() => this.#writing ??= this.#writeWaiting(), RETRY_MS);
    }
    this.#writing = undefined;
  }
}
