import { messageOf, Refusal } from "../../core/base/errors.ts";
import { Mutex } from "../../core/base/mutex.ts";
import { hostAddress, linkLabel } from "../../core/pipeline/link/address.ts";
import { Link } from "../../core/pipeline/link/link.ts";
import { sharedOn } from "../../core/pipeline/link/shared.ts";
import { LinkTimeout } from "../../core/pipeline/link/transport.ts";
import { openTcp } from "../../transports/net/tcp.ts";
import { PcnConnection } from "./connection.ts";
import {
  type CommandName,
  type Counts,
  encodeRequest,
  formatDateTime,
  INPUT_FUNCTIONS,
  OutOfStep,
  PCN_PORT,
  type PcnStatus,
  takeCounts,
  takeInt32,
  takeLevel,
  type TakeReply,
  takeStatus,
  takeStrings,
} from "./protocol/protocol.ts";

/**
 * Says where a people counter is, and how to talk to it.
 *
 * ```ts
 * import type { PcnOptions } from "sluice";
 *
 * const options: PcnOptions = { hostname: "127.0.0.1", timeoutMs: 2000 };
 * ```
 */
export interface PcnOptions {
  hostname: string;
  /** 5400 unless given. */
  port?: number;
  /** For connecting, and for each reply. 1000 unless given. */
  timeoutMs?: number;
  /** End binary arguments with a NUL too, as the manual's introduction has it and its sample code does not. */
  nulAfterArguments?: boolean;
}

export interface TransferOptions {
  /** First called with 0, as soon as the size is known. */
  onProgress?(doneBytes: number, totalBytes: number): void;
  /** 64 MiB unless given. */
  maxBytes?: number;
}

export interface UploadResult {
  /** As the counter gave it. Above 0 is success. */
  status: number;
  succeeded: boolean;
}

export const MAX_TRANSFER_BYTES: number = 64 * 1024 * 1024;
export const MAX_WAITING_COMMANDS = 256;
export const DEFAULT_TIMEOUT_MS = 1000;
/** The counter writes its flash before it answers. */
export const UPLOAD_VERDICT_MS = 120_000;
const TRANSFER_STALL_MS = 10_000;
const UPLOAD_PIECE_BYTES = 16 * 1024;

/**
 * A DynaPCN people counter. It connects when it has to, runs one command at a time, and takes a fresh connection after
 * any timeout or stray byte. It rejects with a Refusal: `unavailable` if nothing was sent, and `outcomeUnknown` after.
 * A command that has no reply resolves once it has been sent.
 *
 * ```ts
 * import { PcnClient } from "sluice";
 *
 * using counter = new PcnClient({ hostname: "127.0.0.1" });
 * console.log(await counter.readCounters());
 * ```
 */
export class PcnClient implements Disposable {
  /** How many connections it has made, and how many ended in each way. */
  readonly counts: { connections: number; timeouts: number; strayBytes: number } = {
    connections: 0,
    timeouts: 0,
    strayBytes: 0,
  };
  readonly #connection: PcnConnection;
  readonly #timeoutMs: number;
  readonly #nulAfterArguments: boolean;
  readonly #mutex = new Mutex(MAX_WAITING_COMMANDS);
  #isClosed = false;

  /** `link` is for the gateway's own use. */
  constructor(options: PcnOptions, link: Link = linkTo(options)) {
    const { timeoutMs = DEFAULT_TIMEOUT_MS, nulAfterArguments = false } = options;
    this.#connection = sharedOn(link, PcnConnection, () => new PcnConnection(link, timeoutMs));
    this.#connection.onFailure = (failure) => {
      if (failure instanceof LinkTimeout) this.counts.timeouts++;
      if (failure instanceof OutOfStep) this.counts.strayBytes++;
    };
    this.#timeoutMs = timeoutMs;
    this.#nulAfterArguments = nulAfterArguments;
  }

  get isConnected(): boolean {
    return this.#connection.isOpen;
  }

  readCounters(): Promise<Counts> {
    return this.#ask("gcounters", takeCounts);
  }

  resetCounters(): Promise<void> {
    return this.#tell("reset");
  }

  isDoorOpen(): Promise<boolean> {
    return this.#ask("gdoorstatus", takeLevel);
  }

  async isInputHigh(input: 0 | 1): Promise<boolean> {
    return await this.#ask(`testin${checked("input", input, 1) as 0 | 1}`, takeLevel);
  }

  async setInputFunction(input: 0 | 1, use: typeof INPUT_FUNCTIONS[number]): Promise<void> {
    if (!INPUT_FUNCTIONS.includes(use)) {
      throw new Refusal("invalid", `An input's function is one of ${INPUT_FUNCTIONS.join(", ")}.`);
    }
    await this.#tell(`input${checked("input", input, 1) as 0 | 1}`, INPUT_FUNCTIONS.indexOf(use));
  }

  /** Resolves to the counter's words, or to nothing if it says none: the manual's sample code waits for none. */
  setCounting(isOn: boolean): Promise<string | undefined> {
    return this.#exchange("enable_pc", async (connection) => {
      connection.post(this.#encode("enable_pc", Number(isOn)));
      try {
        return (await connection.receive(takeStrings(1), this.#timeoutMs))[0];
      } catch (error) {
        if (!(error instanceof LinkTimeout) || connection.unreadBytes > 0) throw error;
      }
    });
  }

  setDiagnostics(isOn: boolean): Promise<void> {
    return this.#tell("diagnostic_en", Number(isOn));
  }

  readStatus(): Promise<PcnStatus> {
    return this.#ask("pcn1001_status", takeStatus);
  }

  /** From 0, which is off, to 255. */
  async setLedIntensity(intensity: number): Promise<void> {
    await this.#tell("sled", checked("intensity", intensity, 255));
  }

  /** As the counter writes them: DD/MM/YYYY and HH.MM. */
  async readDateTime(): Promise<{ date: string; time: string }> {
    const [date, time] = await this.#ask("gdatetime", takeStrings(2));
    return { date, time };
  }

  /** To the minute, in this machine's time zone. */
  async setDateTime(time: Date): Promise<void> {
    checked("year", time.getFullYear(), 9999);
    await this.#tell("sdatetime", formatDateTime(time));
  }

  /** Of the counting program, the FPGA's firmware, the kernel or the operating system. */
  async readVersion(part: "imgserver" | "fpga" | "kernel" | "system"): Promise<string> {
    const name =
      ({ imgserver: "version", fpga: "fw_version", kernel: "ker_version", system: "sys_version" } as const)[part];
    if (name === undefined) throw new Refusal("invalid", "The part is one of imgserver, fpga, kernel, system.");
    return (await this.#ask(name, takeStrings(1)))[0];
  }

  reboot(): Promise<void> {
    return this.#tellAndClose("reboot");
  }

  restoreFactorySettings(): Promise<void> {
    return this.#tellAndClose("restore");
  }

  /** Tells the counter, and closes the connection. The next command opens another. */
  disconnect(): Promise<void> {
    return this.#tellAndClose("disconnect");
  }

  /** Resolves to the log's size once `target` has all of it and is closed. On failure `target` is aborted. */
  async downloadLog(target: WritableStream<Uint8Array>, options: TransferOptions = {}): Promise<number> {
    const { onProgress, maxBytes = MAX_TRANSFER_BYTES } = options;
    const writer = target.getWriter();
    try {
      const sizeBytes = await this.#exchange("rdsave", async (connection) => {
        connection.post(this.#encode("rdsave"));
        const sizeBytes = await connection.receive(takeInt32, this.#transferTimeoutMs);
        if (sizeBytes < 0) throw new OutOfStep(`it gave ${sizeBytes} as the size of its log`);
        if (sizeBytes > maxBytes) {
          throw new Refusal("tooLarge", `The log has ${sizeBytes} bytes, and the limit is ${maxBytes}.`);
        }
        onProgress?.(0, sizeBytes);
        for (let doneBytes = 0; doneBytes < sizeBytes;) {
          const piece = await connection.receive(takePiece(sizeBytes - doneBytes), this.#transferTimeoutMs);
          await this.#unlessStalled(writer.write(piece), "the log is not being read");
          doneBytes += piece.length;
          onProgress?.(doneBytes, sizeBytes);
        }
        return sizeBytes;
      });
      await writer.close();
      return sizeBytes;
    } catch (error) {
      writer.abort(error).catch(() => {});
      throw error;
    }
  }

  /** Replaces the counting program or the FPGA's firmware. `source` must give exactly `sizeBytes`. */
  async upload(
    part: "imgserver" | "fpga",
    source: ReadableStream<Uint8Array>,
    sizeBytes: number,
    options: TransferOptions = {},
  ): Promise<UploadResult> {
    const { onProgress, maxBytes = MAX_TRANSFER_BYTES } = options;
    const name = ({ imgserver: "updateI", fpga: "updateF" } as const)[part];
    const reader = source.getReader();
    try {
      if (name === undefined) throw new Refusal("invalid", "The part is imgserver or fpga.");
      if (sizeBytes > maxBytes) {
        throw new Refusal("tooLarge", `The file has ${sizeBytes} bytes, and the limit is ${maxBytes}.`);
      }
      if (checked("size", sizeBytes, 2 ** 31 - 1) === 0) throw new Refusal("invalid", "The file is empty.");
      const status = await this.#exchange(name, async (connection) => {
        const read = async (): Promise<Uint8Array | undefined> =>
          (await this.#unlessStalled(reader.read(), "the file has stopped coming")).value;
        await connection.send(this.#encode(name, sizeBytes), this.#timeoutMs);
        onProgress?.(0, sizeBytes);
        for (let doneBytes = 0; doneBytes < sizeBytes;) {
          const chunk = await read();
          // The last bytes wait for the end of the file, so that the counter never gets what looks like a whole one.
          const isWrong = chunk === undefined || doneBytes + chunk.length > sizeBytes ||
            (doneBytes + chunk.length === sizeBytes && await read() !== undefined);
          if (isWrong) throw new Error(`the file does not have the ${sizeBytes} bytes that were announced`);
          for (let offset = 0; offset < chunk.length; offset += UPLOAD_PIECE_BYTES) {
            const piece = chunk.slice(offset, offset + UPLOAD_PIECE_BYTES);
            await connection.send(piece, this.#transferTimeoutMs);
            doneBytes += piece.length;
            onProgress?.(doneBytes, sizeBytes);
          }
        }
        if (this.#nulAfterArguments) connection.post(Uint8Array.of(0));
        return await connection.receive(takeInt32, UPLOAD_VERDICT_MS);
      });
      return { status, succeeded: status > 0 };
    } finally {
      reader.cancel().catch(() => {});
    }
  }

  /** Drops the connection, and whatever is under way. With `forGood` false, the next command opens another. */
  close(forGood = true): void {
    this.#isClosed ||= forGood;
    this.#connection.close();
  }

  [Symbol.dispose](): void {
    this.close();
  }

  get #transferTimeoutMs(): number {
    return Math.max(TRANSFER_STALL_MS, this.#timeoutMs);
  }

  #encode(name: CommandName, argument?: number | string): Uint8Array<ArrayBuffer> {
    return encodeRequest(name, argument, this.#nulAfterArguments);
  }

  #ask<Reply>(name: CommandName, take: TakeReply<Reply>): Promise<Reply> {
    return this.#exchange(name, (connection) => {
      connection.post(this.#encode(name));
      return connection.receive(take, this.#timeoutMs);
    });
  }

  #tell(name: CommandName, argument?: number | string): Promise<void> {
    return this.#exchange(name, (connection) => connection.send(this.#encode(name, argument), this.#timeoutMs));
  }

  #tellAndClose(name: CommandName): Promise<void> {
    return this.#exchange(
      name,
      (connection) => connection.send(this.#encode(name), this.#timeoutMs).then(() => connection.close()),
    );
  }

  #exchange<Result>(name: CommandName, work: (connection: PcnConnection) => Promise<Result>): Promise<Result> {
    return this.#mutex.run(async () => {
      const connection = this.#connection;
      if (!connection.isOpen) await this.#connect();
      try {
        connection.isReplyDue = true;
        const result = await work(connection);
        connection.isReplyDue = false;
        // The surplus may as well have come first, so the reply cannot be trusted.
        if (connection.unreadBytes > 0) throw new OutOfStep("it sent more bytes than the reply has");
        return result;
      } catch (error) {
        connection.fail(error as Error);
        throw error instanceof Refusal ? error : new Refusal("outcomeUnknown", `${name}: ${messageOf(error)}`);
      }
    });
  }

  async #connect(): Promise<void> {
    if (this.#isClosed) throw new Refusal("unavailable", "The client has been closed.");
    await this.#connection.open().catch((error) => {
      throw new Refusal("unavailable", `${linkLabel(this.#connection.link.address)}: ${messageOf(error)}`);
    });
    this.counts.connections++;
  }

  #unlessStalled<Result>(work: Promise<Result>, cause: string): Promise<Result> {
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => reject(new Error(cause)), this.#transferTimeoutMs);
      work.then(resolve, reject).finally(() => clearTimeout(timer));
    });
  }
}

function linkTo({ hostname, port = PCN_PORT }: PcnOptions): Link {
  const endpoint = { hostname, port };
  return new Link(hostAddress(endpoint), (events) => openTcp(endpoint, events), () => {});
}

function takePiece(maxBytes: number): TakeReply<Uint8Array> {
  return (ring) => {
    if (ring.length === 0) return undefined;
    const piece = ring.copyTo(new Uint8Array(Math.min(ring.length, maxBytes)), 0);
    ring.skip(piece.length);
    return piece;
  };
}

function checked(what: string, value: number, max: number): number {
  if (Number.isInteger(value) && value >= 0 && value <= max) return value;
  throw new Refusal("invalid", `The ${what} must be a whole number from 0 to ${max}.`);
}
