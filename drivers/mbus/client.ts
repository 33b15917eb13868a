import { quote, suggest } from "../../core/base/text.ts";
import type { DeviceContext } from "../../core/pipeline/devices/driver.ts";
import type { Channel, Client, Failure, Poll, PollSink } from "../../core/pipeline/devices/kit/client.ts";
import type { PointSpec } from "../../core/pipeline/points/point.ts";
import { type PointRules, withRules } from "../../core/pipeline/points/rules.ts";
import { MbusLine } from "./line.ts";
import { type Readout, RemoteMeter } from "./meter.ts";
import { MissingValue } from "./protocol/codings.ts";
import { mediumOf, meterNumberOf, statusFault } from "./protocol/header.ts";
import { kindOfRecord } from "./protocol/point_kinds.ts";
import { type MeterReading, type PlainNameOwners, readingsOf, withoutContested } from "./protocol/readings.ts";
import type { MeterTelegram } from "./protocol/telegram.ts";
import { MAX_METER_POINTS, type MbusSettings } from "./schema.ts";

/** The points that every meter has, from the header of its telegram. */
export const HEADER_POINTS: readonly PointSpec[] = [
  { name: "meter_number", type: "string", writable: false },
  { name: "status", type: "uint16", writable: false },
];

/** It is stored as JSON, so its keys are a format. */
interface SavedNames {
  format: 1;
  owners: [plainName: string, "net" | "forward"][];
}

export function rulesOf({ points }: MbusSettings): Record<string, PointRules> {
  return Array.isArray(points) ? {} : points ?? {};
}

/** Reads a meter whole at each poll, and finds its points in what it sends. */
export class MbusClient implements Client<Channel> {
  readonly #stopping = new AbortController();
  readonly #meter: RemoteMeter;
  /** The points to keep, unless all are. */
  readonly #kept: readonly string[] | undefined;

  constructor(readonly settings: MbusSettings, readonly context: DeviceContext) {
    this.#meter = new RemoteMeter(MbusLine.on(context.link), settings, this.#stopping.signal);
    this.#kept = Array.isArray(settings.points) ? settings.points : undefined;
  }

  run(signal: AbortSignal): Promise<void> {
    signal.addEventListener("abort", () => this.#stopping.abort());
    return Promise.resolve();
  }

  counters(): Record<string, number> {
    return { ...this.#meter.counts };
  }

  plan(planned: readonly Channel[]): Poll<Channel> {
    const channels = new Map(planned.map((channel) => [channel.name, channel]));
    const meter = this.#meter;
    const hasEnough = (telegrams: MeterTelegram[]): boolean => this.#hasAllKept(telegrams);
    return async (sink, retries) => {
      const readout = await meter.line.turn(meter.signal, () => meter.read(retries, hasEnough), sink.requesting);
      if (!readout) return { scope: "link", reason: "the device is stopping", wasSent: false };
      const { telegrams, failure } = readout;
      if (telegrams.length === 0 && failure!.scope !== "point") return failure;
      const readings = this.#readingsOf(telegrams);
      this.#addChannels(readings, telegrams[0] && mediumOf(telegrams[0].identity), channels, sink);
      // A meter that has been swapped may have other digits or units. A read that is out of turn changes nothing.
      if (sink.found !== undefined) this.#describePoints(readings);
      const cutShort = failure?.reason ?? telegrams.find(({ fault }) => fault)?.fault;
      for (const [name, channel] of channels) {
        const value = readings.get(name)?.value ??
          new MissingValue(cutShort ?? "the meter no longer sends this record");
        if (value instanceof MissingValue) sink.bad(channel, value.reason);
        else sink.good(channel, value);
      }
      return pointFailure(cutShort ?? this.#faultIn(readout, readings, channels));
    };
  }

  /** By name, with those of the header. Which total has a plain name is saved for each meter, so that it never changes. */
  #readingsOf(telegrams: readonly MeterTelegram[]): Map<string, MeterReading> {
    if (telegrams.length === 0) return new Map();
    const [{ identity, status }, { state, isReadOnly }] = [telegrams[0], this.context];
    const saved = (state.saved(`names/${identity}`) as SavedNames | undefined)?.owners ?? [];
    const owners: PlainNameOwners = new Map(saved);
    const headerValues = [meterNumberOf(identity), status];
    const header = HEADER_POINTS.map((spec, index) => ({ ...spec, value: headerValues[index], isPresent: false }));
    // While the store cannot be opened, a guess could put one total into the series of the other.
    const named = state.isKnown || isReadOnly ? telegrams : withoutContested(telegrams);
    const readings = [...header, ...readingsOf(named, owners)];
    if (owners.size > saved.length && owners.size <= MAX_METER_POINTS) {
      state.save(`names/${identity}`, { format: 1, owners: [...owners] } satisfies SavedNames, "grouped");
    }
    return new Map(readings.map((reading) => [reading.name, reading]));
  }

  #describePoints(readings: ReadonlyMap<string, MeterReading>): void {
    const shown = readings.values().filter(({ name, value }) =>
      this.context.points.has(name) && !(value instanceof MissingValue)
    );
    this.context.describePoints(shown.map(({ name, unit, wrapAt }) => [name, { unit, wrapAt }]));
  }

  #hasAllKept(telegrams: readonly MeterTelegram[]): boolean {
    if (this.#kept === undefined) return false;
    const readings = this.#readingsOf(telegrams);
    return this.#kept.every((name) => readings.has(name));
  }

  /** A record that the meter has not yet filled, such as the date of a first error, is no point until it has. */
  #addChannels(
    readings: ReadonlyMap<string, MeterReading>,
    medium: string | undefined,
    channels: Map<string, Channel>,
    sink: PollSink<Channel>,
  ): void {
    if (sink.found === undefined) return;
    const rules = rulesOf(this.settings);
    const found = readings.values()
      .filter(({ name, value }) =>
        !channels.has(name) && (this.#kept?.includes(name) ?? !(value instanceof MissingValue && value.isUnset))
      )
      .take(MAX_METER_POINTS - channels.size)
      .map(({ name, type, unit, wrapAt }) => {
        const spec = { name, type, unit, wrapAt, ...kindOfRecord(name, readings, medium), writable: false };
        return { name, spec: withRules(spec, rules[name]) };
      })
      .toArray();
    for (const channel of found) channels.set(channel.name, channel);
    if (found.length > 0) sink.found(found);
  }

  /** What is wrong with a meter that has been read to its end. Stored values are often in error in one that is well. */
  #faultIn(
    { telegrams: [{ status }] }: Readout,
    readings: ReadonlyMap<string, MeterReading>,
    channels: ReadonlyMap<string, Channel>,
  ): string | undefined {
    const unknown = (this.#kept ?? Object.keys(rulesOf(this.settings))).find((name) => !readings.has(name));
    if (unknown !== undefined) {
      return `the meter has no point ${quote(unknown)}: ${suggest(unknown, [...readings.keys()])}`;
    }
    for (const { name, value, isPresent } of readings.values()) {
      if (isPresent && channels.has(name) && value instanceof MissingValue && !value.isUnset) {
        return `${name}: ${value.reason}`;
      }
    }
    return statusFault(status);
  }
}

function pointFailure(reason: string | undefined): Failure | undefined {
  return reason === undefined ? undefined : { scope: "point", reason, wasSent: true };
}
