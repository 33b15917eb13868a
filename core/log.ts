import { escapeControls } from "./text.ts";

export type LogLevel = "info" | "warn" | "error";

/** `subject` is the part of the gateway that the line is about, such as "device meter". */
export type Log = (level: LogLevel, subject: string, message: string) => void;

const MAX_WAITING_CHARACTERS = 256 * 1024;

/** Writes log lines off the event loop, because standard error may be a slow console or a full pipe. */
export class LogWriter {
  #waiting = "";
  #droppedLines = 0;
  #writing: Promise<void> | undefined;

  constructor(readonly output: { write(bytes: Uint8Array): Promise<number> }) {}

  readonly log: Log = (level, subject, message) => {
    if (this.#waiting.length > MAX_WAITING_CHARACTERS) {
      this.#droppedLines++;
      return;
    }
    this.#waiting += `${new Date().toISOString()} ${level.padEnd(5)} ${escapeControls(`${subject}: ${message}`)}\n`;
    this.#writing ??= this.#writeWaiting();
  };

  flushed(): Promise<void> {
    return this.#writing ?? Promise.resolve();
  }

  async #writeWaiting(): Promise<void> {
    await Promise.resolve();
    while (this.#waiting !== "") {
      let bytes = new TextEncoder().encode(this.#waiting);
      this.#waiting = "";
      if (this.#droppedLines > 0) this.log("warn", "log", `${this.#droppedLines} lines dropped: the reader is slow`);
      this.#droppedLines = 0;
      try {
        while (bytes.length > 0) bytes = bytes.subarray(await this.output.write(bytes));
      } catch {
        // A closed log must not stop the gateway, and there is nowhere left to report it.
      }
    }
    this.#writing = undefined;
  }
}
