// Readings in the compact form. A series holds what a run of readings shares: their origin, the names and types of
// their metrics, and a base value for each. A reading is only its differences from that, so each can be read, sent and
// removed without its neighbours.

import { type Layout, Metrics, type MetricSpec } from "../../points/metrics.ts";
import type { MetricValue } from "../../points/value_types.ts";
import { type Origin, priorityAt, SERIES_SPAN, type SeriesRow, sourceOf, type TypedReading } from "../message.ts";
import { ByteReader, ByteWriter, unzigzag, zigzag } from "./bytes.ts";
import { Base, NO_BASE, ValueReader, writeValue } from "./value_codec.ts";

// The bits of a reading's first count.
const [HAS_TIME, IS_SPARSE, HAS_POSITION, HAS_BODY] = [1, 2, 4, 8];
/** The first count of a reading that has a time, every value of its series, and nothing else. */
export const WHOLE_WITH_TIME: number = HAS_TIME;
// New base values are worth their row once the drift has cost this many times its size.
const DRIFT_PER_ROW_BYTE = 4;
const MIN_DRIFT_BYTES = 4096;
// A source that keeps making up names must not carry all the old ones along.
const MAX_UNUSED_SPECS = 256;
const MAX_SOURCES = 5000;

const writer = new ByteWriter();

export class Series {
  /** The index of each spec, by `keyOf`. It is made only when a reading comes that has another layout. */
  #indexes: Map<string, number> | undefined;

  constructor(
    readonly origin: Origin,
    readonly specs: Layout,
    readonly startMs: number,
    readonly bases: Base[],
  ) {}

  static parse(bytes: Uint8Array): Series {
    const reader = new ByteReader(bytes);
    const [origin, startMs, fields] = JSON.parse(reader.text()) as [
      Origin,
      number,
      [string, MetricSpec["type"], string?][],
    ];
    const specs = fields.map(([name, type, unit]) => unit === undefined ? { name, type } : { name, type, unit });
    const valueReader = new ValueReader(reader);
    const bases = specs.map(() => {
      const { value, reason } = valueReader.read(NO_BASE);
      return new Base(value, reason);
    });
    return new Series(origin, specs, startMs, bases);
  }

  toBytes(): Uint8Array {
    const fields = this.specs.map(({ name, type, unit }) => unit === undefined ? [name, type] : [name, type, unit]);
    writer.text(JSON.stringify([this.origin, this.startMs, fields]));
    let lastReason: string | null = null;
    for (const { value, reason } of this.bases) {
      writeValue(writer, value, reason, NO_BASE, lastReason);
      lastReason = reason ?? lastReason;
    }
    return writer.take();
  }

  /** The index of a metric in this series, or -1. */
  indexOf(spec: MetricSpec): number {
    this.#indexes ??= new Map(this.specs.map((spec, index) => [keyOf(spec), index]));
    return this.#indexes.get(keyOf(spec)) ?? -1;
  }

  /** The index in this series of one of a reading's metrics, or -1. */
  indexAt(metrics: Metrics, at: number): number {
    return metrics.layout === this.specs ? metrics.indexAt(at) : this.indexOf(metrics.specAt(at));
  }

  /** Whether the metrics are all of the series' own, in its order. */
  isWhole(metrics: Metrics): boolean {
    const { specs } = this;
    if (metrics.layout === specs && metrics.indexes === undefined) return true;
    return metrics.length === specs.length && specs.every((spec, at) => isAlike(metrics.specAt(at), spec));
  }

  /**
   * Encodes a reading, each of whose metrics the series must have. `driftBytes` is what fresher base values could have
   * saved.
   */
  encode({ sentOn, metrics, position, body }: TypedReading): { bytes: Uint8Array; driftBytes: number } {
    const isSparse = !this.isWhole(metrics);
    writer.count(
      (sentOn === undefined ? 0 : HAS_TIME) | (isSparse ? IS_SPARSE : 0) | (position ? HAS_POSITION : 0) |
        (body ? HAS_BODY : 0),
    );
    if (sentOn !== undefined) writer.count(zigzag(sentOn - this.startMs));
    if (isSparse) writer.count(metrics.length);
    let [driftBytes, index] = [0, -1];
    let lastReason: string | null = null;
    for (let at = 0; at < metrics.length; at++) {
      const next = isSparse ? this.indexAt(metrics, at) : at;
      if (isSparse) writer.count(zigzag(next - index - 1));
      index = next;
      const start = writer.length;
      const value = metrics.values[at];
      const reason = metrics.reasonAt(at);
      writeValue(writer, value, reason, this.bases[index], lastReason);
      if (typeof value === "number" || reason !== null) driftBytes += writer.length - start - 1;
      lastReason = reason ?? lastReason;
    }
    if (position) writer.text(JSON.stringify(position));
    if (body) writer.bytes(body);
    return { bytes: writer.take(), driftBytes };
  }

  decode(bytes: Uint8Array): TypedReading {
    const reader = new ByteReader(bytes);
    const flags = reader.count();
    const sentOn = flags & HAS_TIME ? this.startMs + unzigzag(reader.count()) : undefined;
    const valueReader = new ValueReader(reader);
    const indexes: number[] | undefined = flags & IS_SPARSE ? [] : undefined;
    const values = new Array<MetricValue | null>(indexes ? reader.count() : this.specs.length);
    let reasons: (string | null)[] | undefined;
    for (let at = 0, index = -1; at < values.length; at++) {
      index += 1 + (indexes ? unzigzag(reader.count()) : 0);
      indexes?.push(index);
      const { value, reason } = valueReader.read(this.bases[index]);
      values[at] = value;
      if (reason !== null) (reasons ??= new Array(values.length).fill(null))[at] = reason;
    }
    const metrics = new Metrics(this.specs, values, reasons, indexes);
    const position = flags & HAS_POSITION ? JSON.parse(reader.text()) : undefined;
    return { origin: this.origin, sentOn, metrics, position, body: flags & HAS_BODY ? reader.bytes() : undefined };
  }
}

interface OpenSeries {
  series: Series;
  row: SeriesRow;
  driftBytes: number;
}

/** Keeps a series open for each source, and starts a new one when the old no longer fits. */
export class ReadingEncoder {
  readonly #open = new Map<string, OpenSeries>();

  /** Returns a reading's bytes and its series. A source's readings must come in the order of their positions. */
  encode(position: number, reading: TypedReading): { bytes: Uint8Array; series: SeriesRow } {
    const key = `${priorityAt(position)}${sourceOf(reading.origin)}`;
    let open = this.#open.get(key);
    if (open === undefined || !canContinue(open, position, reading)) {
      if (this.#open.size === MAX_SOURCES) this.#open.clear();
      const series = seriesFor(reading, open?.series);
      const row = {
        first: position,
        source: sourceOf(reading.origin),
        bytes: series.toBytes(),
        replaces: open?.row.first,
      };
      this.#open.set(key, open = { series, row, driftBytes: 0 });
    }
    const { bytes, driftBytes } = open.series.encode(reading);
    open.driftBytes += driftBytes;
    return { bytes, series: open.row };
  }
}

function canContinue(
  { series, row, driftBytes }: OpenSeries,
  position: number,
  { origin, sentOn, metrics }: TypedReading,
): boolean {
  const { clock, qos, retain, times, windowMs } = series.origin;
  return position - row.first < SERIES_SPAN &&
    driftBytes < Math.max(MIN_DRIFT_BYTES, DRIFT_PER_ROW_BYTE * row.bytes.length) &&
    origin.clock === clock && origin.qos === qos && origin.retain === retain && origin.windowMs === windowMs &&
    (origin.times === times || JSON.stringify(origin.times) === JSON.stringify(times)) &&
    (sentOn === undefined || Number.isSafeInteger(2 * (sentOn - series.startMs))) &&
    (series.isWhole(metrics) || metrics.values.every((_, at) => series.indexAt(metrics, at) >= 0));
}

function seriesFor({ origin, sentOn = 0, metrics }: TypedReading, previous: Series | undefined): Series {
  // The events of one source may each have other metrics, so their series gathers them all.
  const keepsOld = previous !== undefined && previous.specs.length < metrics.length + MAX_UNUSED_SPECS;
  const specs = metrics.isOneOff ? distinct([...keepsOld ? previous.specs : [], ...metrics.layout]) : metrics.layout;
  const bases = specs.map((spec) => previous?.bases[previous.indexOf(spec)] ?? NO_BASE);
  const series = new Series(origin, specs, sentOn, bases);
  const isWhole = series.isWhole(metrics);
  let base = NO_BASE;
  metrics.values.forEach((value, at) => {
    const reason = metrics.reasonAt(at);
    // Bytes are never the same object twice, so a copy in the series would save nothing.
    if (value instanceof Uint8Array) return;
    // Runs of zeros, and the points of a silent device, share one base.
    if (!Object.is(value, base.value) || reason !== base.reason) base = new Base(value, reason);
    bases[isWhole ? at : series.indexAt(metrics, at)] = base;
  });
  return series;
}

function distinct(specs: MetricSpec[]): MetricSpec[] {
  return [...new Map(specs.map((spec) => [keyOf(spec), spec])).values()];
}

function isAlike(first: MetricSpec, second: MetricSpec): boolean {
  return first === second || (first.name === second.name && first.type === second.type && first.unit === second.unit);
}

const keys = new WeakMap<MetricSpec, string>();

/** A text that is the same for specs with the same name, type and unit. */
function keyOf(spec: MetricSpec): string {
  let key = keys.get(spec);
  if (key === undefined) keys.set(spec, key = JSON.stringify([spec.name, spec.type, spec.unit]));
  return key;
}
