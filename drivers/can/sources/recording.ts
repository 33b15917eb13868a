// A file that candump has written, as a source of frames.

import { once } from "node:events";
import { encodingOf, quote } from "../../../core/base/text.ts";
import { sleep } from "../../../core/base/timing.ts";
import { type Advice, formatAdvice } from "../../../core/input/advice.ts";
import { unreadable } from "../dbc/file.ts";
import { BusHealth } from "../protocol/bus_health.ts";
import { readCandumpLine } from "../protocol/candump.ts";
import type { FrameSink } from "../protocol/frame.ts";
import { passOn, SocketCanAbi } from "../protocol/socketcan.ts";
import type { FrameSource, TakeFrame } from "./source.ts";

/** One line of a recording. */
interface Recorded {
  /** Since the first. */
  afterMs: number;
  playTo(sink: FrameSink): void;
}

// Reading this much holds up the other devices for about a millisecond.
const CHUNK_BYTES = 16 * 1024;
// A frame of CAN FD, as candump shows it with its text, takes about 300.
const MAX_LINE_CHARACTERS = 1000;
// A longer gap is taken for a step of the recorder's clock.
const MAX_GAP_MS = 60_000;
const UNTIMED_GAP_MS = 1;
const PAUSE_BEFORE_REPEAT_MS = 100;
// Frames that are due sooner than this are played at once, which spares each a timer.
const MIN_SLEEP_MS = 5;
// A file with no frame in so many lines is something else.
const MAX_HEADING_LINES = 100;
// No real bus has so many identifiers.
const MAX_CHECKED_IDS = 10_000;
const RECORDED = "That is what the recording has.";
const RECORD_AGAIN = 'record it with "candump -L can0"';

export class RecordingError extends Error {
  override name = "RecordingError";
  constructor(readonly advice: Advice) {
    super(formatAdvice(advice));
  }
}

/** The lines of a recording of any length, a few hundred at a time. Throws a RecordingError. */
async function* readRecording(path: string): AsyncGenerator<Recorded[]> {
  const interfaceById = new Map<number, string>();
  let [afterMs, lastTimeMs] = [0, undefined as number | undefined];
  const recorded = (line: string): Recorded => {
    const frame = line.length > MAX_LINE_CHARACTERS ? undefined : readCandumpLine(line);
    if (frame === undefined) return { afterMs, playTo: (sink) => sink.trouble("malformed") };
    const { timeMs, interfaceName, flaggedId, data } = frame;
    const first = interfaceById.get(flaggedId) ?? interfaceName;
    if (interfaceById.size < MAX_CHECKED_IDS) interfaceById.set(flaggedId, first);
    if (first !== interfaceName && (flaggedId & SocketCanAbi.CAN_ERR_FLAG) === 0) {
      const cause = `it has one identifier on both ${quote(first)} and ${quote(interfaceName)}`;
      throw new RecordingError({ cause, fix: "keep the lines of one bus, with grep" });
    }
    afterMs += timeMs === undefined
      ? UNTIMED_GAP_MS
      : Math.min(Math.max(timeMs - (lastTimeMs ?? timeMs), 0), MAX_GAP_MS);
    lastTimeMs = timeMs;
    return { afterMs, playTo: (sink) => passOn(flaggedId, { id: 0, length: data.length, data }, sink) };
  };
  let headingLines = 0;
  for await (const lines of linesOf(path)) {
    const batch = lines.map((line) => line.trim()).filter(Boolean).map(recorded);
    if (interfaceById.size > 0) yield batch;
    else if ((headingLines += lines.length) > MAX_HEADING_LINES) break;
  }
  if (interfaceById.size === 0) throw new RecordingError({ cause: "it has no frames", fix: RECORD_AGAIN });
}

async function* linesOf(path: string): AsyncGenerator<string[]> {
  const refuse = (error: unknown): never => {
    throw new RecordingError(unreadable(error));
  };
  if (!(await Deno.stat(path).catch(refuse)).isFile) {
    throw new RecordingError({ cause: "it is not a file", fix: RECORD_AGAIN });
  }
  using file = await Deno.open(path).catch(refuse);
  const chunk = new Uint8Array(CHUNK_BYTES);
  let [decoder, rest] = [undefined as TextDecoder | undefined, ""];
  for (let count; (count = await file.read(chunk).catch(refuse)) !== null;) {
    decoder ??= new TextDecoder(encodingOf(chunk));
    const lines = (rest + decoder.decode(chunk.subarray(0, count), { stream: true })).split(/[\r\n]/);
    rest = lines.at(-1)!.length > MAX_LINE_CHARACTERS ? "" : lines.pop()!;
    yield lines;
  }
  yield [rest];
}

/** Why the start of a file is not that of a recording, if it is not. */
export async function recordingFault(path: string): Promise<Advice | undefined> {
  try {
    for await (const _lines of readRecording(path)) break;
  } catch (error) {
    if (error instanceof RecordingError) return error.advice;
    throw error;
  }
}

/** Plays a recording at the pace at which it was made. */
export class RecordingPlayer implements FrameSource {
  readonly health: BusHealth = new BusHealth({ busOff: RECORDED, bitrate: RECORDED, dropped: RECORDED });
  ending: string | undefined;

  constructor(readonly path: string, readonly repeats: boolean) {}

  get outage(): string | undefined {
    return this.health.outage;
  }

  async follow(signal: AbortSignal, take: TakeFrame): Promise<void> {
    try {
      do {
        await this.#play(signal, take);
        await sleep(PAUSE_BEFORE_REPEAT_MS, signal);
      } while (this.repeats && !signal.aborted);
      this.ending = 'the recording has ended. With "repeat: true" it starts again.';
    } catch (error) {
      if (!(error instanceof RecordingError)) throw error;
      this.ending = `the recording cannot be played: ${error.message}`;
    }
    if (!signal.aborted) await once(signal, "abort");
  }

  /** Plays all of it without waiting, with the times that it has. Throws a RecordingError. */
  async playAtOnce(take: TakeFrame): Promise<void> {
    for await (const lines of readRecording(this.path)) {
      for (const { afterMs, playTo } of lines) playTo(this.#sinkAt(afterMs, take));
    }
  }

  async #play(signal: AbortSignal, take: TakeFrame): Promise<void> {
    const startMs = performance.now();
    for await (const lines of readRecording(this.path)) {
      for (const { afterMs, playTo } of lines) {
        const delayMs = startMs + afterMs - performance.now();
        if (delayMs >= MIN_SLEEP_MS) await sleep(delayMs, signal);
        if (signal.aborted) return;
        playTo(this.#sinkAt(performance.now(), take));
      }
    }
  }

  #sinkAt(nowMs: number, take: TakeFrame): FrameSink {
    return {
      frame: (frame) => {
        this.health.frame(nowMs);
        take(frame, nowMs);
      },
      trouble: (kind) => this.health.trouble(kind, nowMs),
    };
  }
}
