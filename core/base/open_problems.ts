import type { Log } from "./log.ts";

/** Something that is wrong now, in words that name the cause and the fix. */
export interface OpenProblem {
  /** What it is about, such as "http" or "device meter". */
  part: string;
  message: string;
}

const NOTICE_MS = 86_400_000;

/** What is wrong with parts that have failed alone, so that none fails in silence. Only changes are logged. */
export class OpenProblems {
  readonly #messagesByPart = new Map<string, readonly string[]>();

  /** By part, the monotonic time at which a notice is taken off the list. */
  readonly #expiriesMs = new Map<string, number>();

  constructor(readonly log: Log) {}

  /** Replaces all that is listed about a part. With no messages, the part is well again. */
  set(part: string, ...messages: string[]): void {
    const before = this.#messagesByPart.get(part) ?? [];
    for (const message of messages) if (!before.includes(message)) this.log("warn", part, message);
    if (messages.length === 0) this.#messagesByPart.delete(part);
    else this.#messagesByPart.set(part, messages);
    this.#expiriesMs.delete(part);
  }

  /** Lists something that has happened and that a person should see. It stays for a day, or until `set` replaces it. */
  notice(part: string, message: string): void {
    this.set(part, message);
    this.#expiriesMs.set(part, performance.now() + NOTICE_MS);
  }

  list(): OpenProblem[] {
    for (const [part, expiryMs] of this.#expiriesMs) if (performance.now() >= expiryMs) this.set(part);
    return [...this.#messagesByPart].flatMap(([part, messages]) => messages.map((message) => ({ part, message })));
  }
}
