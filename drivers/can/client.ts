import { epochNowMs } from "../../core/base/clock.ts";
import type { DeviceContext } from "../../core/pipeline/devices/driver.ts";
import type { Client, PushSink } from "../../core/pipeline/devices/kit/client.ts";
import { Schedule } from "../../core/pipeline/devices/kit/schedule.ts";
import { placeOfLink } from "../../core/pipeline/link/address.ts";
import { activeFaultsOf, FaultEvents } from "./fault_events.ts";
import type { CanChannel } from "./points.ts";
import { DM1_PGN } from "./protocol/dm1.ts";
import { type CanFrame, EXTENDED } from "./protocol/frame.ts";
import { pgnOf, Reassembler, sourceOf } from "./protocol/j1939.ts";
import { MessageIndex } from "./protocol/message_index.ts";
import { MessageWatch, type SourceChoice, type TakeOutcome } from "./protocol/message_watch.ts";
import type { CanMessage } from "./protocol/model.ts";
import type { CanSettings } from "./settings.ts";
import { savedChoiceOf } from "./source_choices.ts";
import { CanBus } from "./sources/bus.ts";
import { RecordingPlayer } from "./sources/recording.ts";
import type { FrameSource } from "./sources/source.ts";
import { CanTrace } from "./trace.ts";

const MAX_CHECK_MS = 500;
// Half of a vehicle's parameters may be "not available" for good, and would fill every reading.
const REPEAT_REASONS_MS = 60_000;

/** Listens to a bus. Each period, what has come in it is one reading. */
export class CanClient implements Client<CanChannel> {
  readonly commands = {
    faults: (): Promise<unknown> => Promise.resolve(activeFaultsOf(this.context.name, this.context.state)),
    rechoose: (): Promise<unknown> => {
      for (const watch of this.#watches) if (watch.message.j1939) watch.forgetSenders();
      return Promise.resolve(null);
    },
  };
  readonly #source: FrameSource;
  readonly #watches: MessageWatch<CanChannel>[];
  readonly #index: MessageIndex<MessageWatch<CanChannel>>;
  /** Only a device with J1939 messages has these two. */
  readonly #reassembler: Reassembler | undefined;
  #faults: FaultEvents | undefined;
  readonly #trace = new CanTrace();
  /** The bad points whose reasons have been published lately. */
  readonly #toldReasons = new Map<CanChannel, string>();
  #toldSinceMs = 0;
  /** The monotonic time since when its messages have been coming, while they are. */
  #heardSinceMs: number | undefined;
  /** When one last came, or else could first have come. */
  #quietSinceMs = performance.now();
  #checkedMs: number | undefined;
  #publishedFault: string | undefined;

  constructor(readonly settings: CanSettings, readonly context: DeviceContext) {
    const { entry, channels, recordingPath } = settings;
    this.#source = recordingPath === undefined
      ? CanBus.on(context.link, entry)
      : new RecordingPlayer(recordingPath, entry.repeat ?? false);
    this.#watches = Array.from(
      Map.groupBy(channels, ({ message }) => message),
      ([message, own]) => new MessageWatch(message, own, entry.timeoutMs, this.#choiceOf(message)),
    );
    this.#index = new MessageIndex(this.#watches);
    if (channels.some(({ message }) => message.j1939)) this.#reassembler = new Reassembler();
  }

  async listen(_channels: readonly CanChannel[], sink: PushSink<CanChannel>, signal: AbortSignal): Promise<void> {
    const { context, settings: { entry: { everyMs, timeoutMs } } } = this;
    const checkMs = Math.min(timeoutMs / 4, MAX_CHECK_MS);
    const repeat = async (periodMs: number, work: (nowMs: number) => void): Promise<void> => {
      const schedule = new Schedule(periodMs);
      while (!signal.aborted) {
        work(performance.now());
        await schedule.nextTurn(signal);
      }
    };
    if (this.#reassembler !== undefined) this.#faults = new FaultEvents(context, signal);
    await Promise.all([
      this.#source.follow(signal, (frame, nowMs) => this.#take(frame, nowMs)),
      repeat(everyMs, (nowMs) => this.#report(sink, nowMs)),
      repeat(checkMs, (nowMs) => this.#check(sink, nowMs)),
    ]);
  }

  counters(): Record<string, number> {
    const j1939 = this.#reassembler && {
      incompleteMessages: this.#reassembler.incomplete,
      otherSourceFrames: this.#watches.reduce((sum, watch) => sum + watch.otherSourceFrames, 0),
    };
    return { ...this.#source.health.counters, ...j1939 };
  }

  trace(): unknown[] {
    return this.#trace.report();
  }

  /** A recording starts alike each time, and may be replaced by that of another vehicle. */
  #choiceOf(message: CanMessage): SourceChoice | undefined {
    const { recordingPath, entry } = this.settings;
    if (recordingPath !== undefined || !message.j1939) return undefined;
    const bus = placeOfLink(this.context.link.address);
    return savedChoiceOf(message, `${bus}/${entry.address ?? "any"}`, this.context);
  }

  #take(frame: CanFrame, nowMs: number): void {
    this.#trace.record(frame, nowMs);
    const message = this.#reassembler?.take(frame, nowMs) ?? frame;
    const { address = sourceOf(message.id) } = this.settings.entry;
    const isOwnSource = address === sourceOf(message.id);
    for (const watch of this.#index.find(message.id)) {
      if (watch.message.j1939 && !isOwnSource) continue;
      watch.take(message, nowMs);
      this.#heardSinceMs ??= nowMs;
      this.#quietSinceMs = nowMs;
    }
    if (message.id & EXTENDED && pgnOf(message.id) === DM1_PGN && isOwnSource) this.#faults?.take(message, nowMs);
  }

  #check(sink: PushSink<CanChannel>, nowMs: number): void {
    // If this process was held up, frames may be waiting unread. The next check is made however late it is.
    const wasHeldUp = nowMs - (this.#checkedMs ?? nowMs) > this.settings.entry.timeoutMs / 2;
    this.#checkedMs = wasHeldUp ? undefined : nowMs;
    if (wasHeldUp) return;
    const { outage } = this.#source;
    if (outage !== undefined) this.#quietSinceMs = nowMs;
    const [failure, sinceMs] = [outage ?? this.#silence(nowMs), this.#heardSinceMs];
    this.#source.check?.(nowMs, failure !== undefined);
    this.#faults?.tell();
    if (failure !== undefined) return this.#fail(sink, failure, nowMs);
    if (sinceMs === undefined) return;
    if (this.#watches.some((watch) => watch.hasBegunOrStopped(nowMs, sinceMs))) {
      // First values do not wait for the period, and last values go out before their points turn bad.
      this.#report(sink, nowMs);
      const take = this.#outcomesTo(sink, nowMs);
      if (this.#watches.filter((watch) => watch.readOverdue(nowMs, sinceMs, take)).length > 0) {
        this.#publish(sink, nowMs);
      }
    }
    if (this.#publishedFault !== this.#fault(nowMs)) this.#publish(sink, nowMs);
  }

  /** Why the device counts as silent, if it does. */
  #silence(nowMs: number): string | undefined {
    const [{ timeoutMs }, { health, ending }] = [this.settings.entry, this.#source];
    if (nowMs - this.#quietSinceMs <= timeoutMs) return undefined;
    if (this.#heardSinceMs !== undefined && this.#watches.some((watch) => nowMs <= watch.expectedByMs)) {
      return undefined;
    }
    if (ending !== undefined) return ending;
    // This changes at most once in a silence, however often other units wake up.
    if (health.lastFrameMs < this.#quietSinceMs + timeoutMs / 2) return health.explainSilence(timeoutMs);
    const stopped = this.#watches.find(({ expectedByMs }) => expectedByMs > -Infinity);
    if (stopped !== undefined) {
      return `stale: ${stopped.message.name} has stopped, and only other frames have come since`;
    }
    return `frames have come, but none with this device's signals. "sluice can survey" shows which there are.`;
  }

  #fail(sink: PushSink<CanChannel>, reason: string, nowMs: number): void {
    if (this.#heardSinceMs !== undefined) {
      this.#report(sink, nowMs);
      for (const watch of this.#watches) watch.forgetFrames();
      this.#toldReasons.clear();
      this.#heardSinceMs = this.#publishedFault = undefined;
    }
    sink.disconnected(reason);
  }

  /** Publishes what has come since the last reading, if anything has. */
  #report(sink: PushSink<CanChannel>, nowMs: number): void {
    if (nowMs - this.#toldSinceMs >= REPEAT_REASONS_MS) {
      this.#toldReasons.clear();
      this.#toldSinceMs = nowMs;
    }
    const take = this.#outcomesTo(sink, nowMs);
    if (this.#watches.filter((watch) => watch.readNew(nowMs, take)).length > 0) this.#publish(sink, nowMs);
  }

  #outcomesTo(sink: PushSink<CanChannel>, nowMs: number): TakeOutcome<CanChannel> {
    const [told, epochOffsetMs] = [this.#toldReasons, epochNowMs() - nowMs];
    return (channel, outcome, atMs) => {
      const timeMs = Math.floor(atMs + epochOffsetMs);
      if (typeof outcome !== "object") {
        told.delete(channel);
        sink.good(channel, outcome, timeMs);
      } else if (told.get(channel) !== outcome.reason) {
        told.set(channel, outcome.reason);
        sink.bad(channel, outcome.reason, timeMs);
      }
    };
  }

  #publish(sink: PushSink<CanChannel>, nowMs: number): void {
    this.#publishedFault = this.#fault(nowMs);
    sink.publish(this.#publishedFault);
  }

  #fault(nowMs: number): string | undefined {
    return this.#source.health.fault(nowMs) ?? this.#watches.find(({ fault }) => fault !== undefined)?.fault;
  }
}
