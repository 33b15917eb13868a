import { isClockSet } from "../../core/base/clock.ts";
import { formatEndpoint } from "../../core/base/endpoint.ts";
import { Refusal } from "../../core/base/errors.ts";
import { waitAtMost } from "../../core/base/timing.ts";
import type { DeviceContext } from "../../core/pipeline/devices/driver.ts";
import { type Metric, metric } from "../../core/pipeline/points/metrics.ts";
import { operatorPayload, operatorTopic } from "./operator_formats.ts";
import type { Counts, PcnStatus } from "./protocol/protocol.ts";
import { areApart } from "./protocol/sighting.ts";
import { isZero } from "./protocol/step.ts";
import {
  afterMessage,
  differs,
  firstTally,
  isLeftBehind,
  isUnderWay,
  type Observation,
  observe,
  sightingOf,
  type Tally,
  withDoubt,
  withStatus,
  worseOf,
} from "./protocol/tally.ts";
import { type Count, type Door, occupancyOf, Zone } from "./protocol/zone.ts";
import type { PcnSettings } from "./schema.ts";
import { type BookContext, savedInFormat, TallyBook } from "./tally_book.ts";

const SAVE_WAIT_MS = 5000;
// Counts that are this much further apart than `stopAfterMs` are of two stops, though no stop was published between.
const MAX_STOP_PAUSE_MS = 60_000;
const NOT_SEEN_CLOSING = "the door was not seen to close";

type LedgerContext = BookContext & Pick<DeviceContext, "publish" | "publishRaw" | "position">;
type LedgerSettings = Pick<PcnSettings, "host" | "zone" | "periodMs" | "operator" | "stopAfterMs">;

/** A door's tally and its zone, kept in the store. A count leaves the tally in the transaction that stores its message. */
export class Ledger implements Door {
  readonly counts = { counts: 0, incompleteCounts: 0, stops: 0 };
  isOffline = false;
  readonly #context: LedgerContext;
  readonly #settings: LedgerSettings;
  readonly #book: TallyBook;
  readonly #zoneKey: string;
  readonly #stopKey: string;
  readonly #zone: Zone | undefined;
  #tally: Tally | undefined;

  constructor(context: LedgerContext, settings: LedgerSettings) {
    this.#context = context;
    this.#settings = settings;
    const zoneKey = this.#zoneKey = `zone/${settings.zone}`;
    const stopKey = this.#stopKey = `stop/${settings.zone}`;
    if (settings.zone !== undefined) {
      const load = (): Zone =>
        new Zone(context.state.saved(zoneKey) as number ?? 0, savedInFormat(context, stopKey, 1));
      this.#zone = context.state.loaded(zoneKey, load);
    }
    this.#book = new TallyBook(context, formatEndpoint(settings.host!));
    this.#zone?.doors.set(context.name, this);
  }

  get totals(): Counts | undefined {
    return this.#tally?.totals;
  }

  get occupancy(): number | undefined {
    return this.#zone && occupancyOf(this.#zone.balance);
  }

  get isCycleFinished(): boolean {
    return this.#tally?.endedMs !== undefined;
  }

  get hasPeople(): boolean {
    return this.#tally !== undefined && !isZero(this.#tally.pending);
  }

  get arriving(): number {
    return this.#tally?.pending.in ?? 0;
  }

  get isBusy(): boolean {
    return this.#tally !== undefined && (this.isOffline ? this.hasPeople : isUnderWay(this.#tally));
  }

  get reportsStops(): boolean {
    return this.#settings.periodMs === undefined && this.#settings.operator === undefined;
  }

  /** An operator's message cannot be given its time afterwards, as a reading can. */
  get isWaitingForClock(): boolean {
    return this.#settings.operator !== undefined && !isClockSet();
  }

  /** To be called once all the devices of the configuration have been made. */
  load(): void {
    this.#tally = this.#book.load();
    this.#zone?.resume(this.#context.name, this.arriving);
  }

  /** How much of the period has gone by, in this run and earlier ones. */
  pendingForMs(nowMs: number): number {
    if (this.#tally === undefined) return 0;
    const { startedMs, startedClock, watchedMs } = this.#tally;
    const { epochMs } = this.#context.state.clock.correct(startedMs, startedClock);
    return Math.max(watchedMs, isClockSet(epochMs) ? nowMs - epochMs : 0);
  }

  /** Every change is saved, because a power cut in a vehicle resets the counter too. */
  async observe(reading: Omit<Observation, "clock" | "isStranger" | "position">): Promise<void> {
    const isStranger = this.#tally === undefined || !this.#book.isFollowed;
    const { state: { clock }, position } = this.#context;
    const observation = { ...reading, isStranger, clock: clock.span, position: position.current() };
    if (this.#tally !== undefined && isLeftBehind(this.#tally, observation)) await this.#publishLeftBehind(observation);
    if (!isStranger) return this.#update(observe(this.#tally!, observation));
    this.#tally = this.#tally === undefined ? firstTally(observation) : observe(this.#tally, observation);
    this.#book.follow();
    // Later changes could be worked out again from the totals, but not without this first one.
    await waitAtMost(SAVE_WAIT_MS, this.#book.save(this.#tally));
  }

  /** What is wrong with the sensors behind a closed door harms no count. */
  noteStatus(status: PcnStatus): void {
    const tally = this.#tally!;
    if (this.#settings.periodMs !== undefined || isUnderWay(tally)) this.#update(withStatus(tally, status));
  }

  /** Resolves to whether it was stored. If not, the count stays pending and grows. */
  publishCount(nowMs: number, doubt?: string): Promise<boolean> {
    if (this.isWaitingForClock) return Promise.resolve(false);
    return this.#store(() => this.#publishCount(withDoubt(this.#tally!, doubt), nowMs));
  }

  async publishStopIfDue(monotonicMs: number): Promise<void> {
    const zone = this.#zone;
    if (this.reportsStops && zone?.isStopDue(this.#context.name, this.#settings.stopAfterMs, monotonicMs)) {
      await this.#store(() => this.publishStop());
    }
  }

  async setOccupancy(people: number): Promise<void> {
    const zone = this.#zone;
    if (zone === undefined) throw new Refusal("invalid", 'This counter keeps no occupancy. Give it a "zone".');
    await zone.mutex.run(() =>
      waitAtMost(SAVE_WAIT_MS, this.#context.state.save(this.#zoneKey, zone.balance = people))
    );
  }

  /** The device may never run again, so a door's people are published now. A period goes on in the next run. */
  async close(nowMs: number): Promise<void> {
    if (this.#tally !== undefined) this.#book.save(this.#tally);
    if (this.hasPeople && this.#settings.periodMs === undefined) {
      const doubt = this.isCycleFinished ? undefined : "the device was stopped before the door closed";
      await waitAtMost(SAVE_WAIT_MS, this.publishCount(nowMs, doubt));
    }
    this.#book.close();
    this.#zone?.doors.delete(this.#context.name);
  }

  async #publishLeftBehind({ nowMs, followsGap }: Observation): Promise<void> {
    const tally = this.#tally!;
    const ended = { ...withDoubt(tally, this.isCycleFinished ? undefined : NOT_SEEN_CLOSING) };
    ended.isDoorOpen &&= !followsGap;
    if (!this.isWaitingForClock) await this.#store(() => this.#publishCount(ended, nowMs, followsGap));
  }

  /** Whether a count belongs to a later or an earlier halt than the stop that is still to be published. */
  #isOfAnotherStop(stop: Count, count: Count): boolean {
    const { clock } = this.#context.state;
    const [earlier, later] = [
      clock.correct(stop.endedMs, stop.endedClock),
      clock.correct(count.endedMs, count.endedClock),
    ];
    const started = clock.correct(count.startedMs, count.startedClock);
    if (areApart(stop.position, count.position)) return true;
    if (!earlier.isTrusted || !later.isTrusted) return stop.endedClock?.boot !== count.endedClock?.boot;
    // The start of a count whose people were not seen is only a bound.
    const fromMs = count.doubt === undefined && started.isTrusted ? started.epochMs : later.epochMs;
    const pauseMs = Math.max(fromMs - earlier.epochMs, earlier.epochMs - later.epochMs);
    return pauseMs > this.#settings.stopAfterMs + MAX_STOP_PAUSE_MS;
  }

  #update(tally: Tally): void {
    if (differs(this.#tally!, tally)) this.#book.save(tally);
    this.#tally = tally;
  }

  #store(publish: () => Promise<void>): Promise<boolean> {
    const attempt = (): Promise<boolean> =>
      publish().then(() => true, (error) => {
        if (error instanceof Refusal) return false;
        throw error;
      });
    return this.#zone?.mutex.run(attempt) ?? attempt();
  }

  /** With `precedesGap`, whoever is counted next may have passed at any time since this count's end. */
  async #publishCount(tally: Tally, nowMs: number, precedesGap = false): Promise<void> {
    const { name, position: here, state: { clock } } = this.#context;
    const { operator, periodMs } = this.#settings;
    const { pending: people, startedMs, startedClock, wasDoorSeen, doubt, quality } = tally;
    const sighting = sightingOf(tally);
    const [endedMs, endedClock] = tally.endedMs !== undefined
      ? [tally.endedMs, tally.endedClock]
      : sighting !== undefined && periodMs === undefined
      ? [sighting.atMs, sighting.clock]
      : [nowMs, clock.spanOf(nowMs)];
    const position = (periodMs !== undefined && isZero(people) ? here.current() : sighting?.position) ?? undefined;
    const count = { people, startedMs, startedClock, endedMs, endedClock, doubt, quality, position };
    const next = precedesGap
      ? afterMessage(tally, endedMs, endedClock)
      : afterMessage(tally, nowMs, clock.spanOf(nowMs));
    const pendingStop = this.reportsStops ? this.#zone?.stop : undefined;
    if (pendingStop && this.#isOfAnotherStop(pendingStop, count)) await this.#zone!.stopDoor!.publishStop();
    const balance = this.#zone?.balanceAfter(name, people);
    const stop = this.reportsStops ? this.#zone?.stopAfter(name, count) : undefined;
    const states = {
      ...this.#book.statesOf(next),
      ...balance !== undefined && { [this.#zoneKey]: balance },
      ...stop && { [this.#stopKey]: stop },
    };
    if (operator === undefined) {
      const metrics = periodMs === undefined ? [metric("door_seen", "bool", wasDoorSeen)] : [];
      await this.#publish("counts", count, metrics, balance, states);
    } else {
      const ended = clock.correct(endedMs, endedClock);
      const payload = operatorPayload(operator, {
        id: crypto.randomUUID(),
        timeMs: isClockSet(ended.epochMs) ? ended.epochMs : nowMs,
        people,
        sum: next.published,
        quality: ended.isTrusted ? quality : worseOf(quality, "other"),
      });
      // Waltti asks for QoS 1, and drops repeats by their id. Ruter's message has none, so it may need QoS 2.
      const qos = operator.format === "waltti" ? 1 : undefined;
      await this.#context.publishRaw({ topic: operatorTopic(operator), payload, qos }, states);
    }
    this.#tally = next;
    this.counts.counts++;
    if (doubt !== undefined) this.counts.incompleteCounts++;
    if (this.#zone === undefined) return;
    this.#zone.settle(name, balance!);
    if (stop !== undefined) this.#zone.extendStop(stop, performance.now());
  }

  async publishStop(): Promise<void> {
    const zone = this.#zone!;
    const { stop, balance } = zone;
    if (stop === undefined) return;
    const metrics = [metric("zone", "string", this.#settings.zone!), metric("cycles", "uint32", stop.cycles)];
    await this.#publish("stops", stop, metrics, balance, { [this.#stopKey]: null });
    zone.stop = undefined;
    this.counts.stops++;
  }

  #publish(
    subtopic: string,
    { people, startedMs, startedClock, endedMs, endedClock, doubt, quality, position }: Count,
    more: Metric[],
    balance: number | undefined,
    states: Record<string, unknown>,
  ): Promise<void> {
    const metrics = [
      metric("in", "int64", people.in),
      metric("out", "int64", people.out),
      metric("started_at", "int64", startedMs),
      metric("ended_at", "int64", endedMs),
      ...more,
      metric("incomplete", "bool", doubt !== undefined),
      ...doubt === undefined ? [] : [metric("incomplete_reason", "string", doubt)],
      ...balance === undefined ? [] : [metric("occupancy", "uint32", occupancyOf(balance))],
      metric("quality", "string", quality),
      metric("count_id", "string", crypto.randomUUID()),
    ];
    const times = { started_at: startedClock ?? null, ended_at: endedClock ?? null };
    return this.#context.publish({
      subtopic,
      sentOn: endedMs,
      clock: endedClock,
      times,
      position,
      metrics,
      states,
      commit: "now",
    });
  }
}
