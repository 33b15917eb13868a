// Which of Kura's wire components feed which, and how often the timers among them tick.

import * as v from "valibot";
import type { ComponentReader } from "./reader.ts";

const UNITS_MS = { MILLISECONDS: 1, SECONDS: 1000, MINUTES: 60_000, HOURS: 3_600_000, DAYS: 86_400_000 };
const UNKNOWN_PERIOD_MS = 60_000;
// For the seconds, minutes and hours of a cron expression: the length of one, and how many there are.
const CRON_FIELDS = [[1000, 60], [60_000, 60], [3_600_000, 24]];

const wireSchema = v.object({ emitter: v.string(), receiver: v.string(), receiverPort: v.optional(v.number(), 0) });
const graphSchema = v.object({ wires: v.array(wireSchema) });
export type KuraWire = v.InferOutput<typeof wireSchema>;

export class WireGraph {
  readonly #readers: Map<string, ComponentReader>;
  readonly #wiresByReceiver: Map<string, KuraWire[]>;
  readonly #periodsMs = new Map<ComponentReader, number>();

  constructor(readers: readonly ComponentReader[]) {
    this.#readers = new Map(readers.map((reader) => [reader.component.pid, reader]));
    // After an upgrade, a snapshot may have both forms, and Kura goes by the newer.
    const newer = readers.find((reader) => reader.has("WireGraph"));
    const older = readers.find((reader) => reader.isA("WireService"));
    older?.ignore(/^(wiregraph|\d+\.(emitter|receiver))$/);
    const wires = newer ? wiresInJson(newer) : older ? numberedWires(older) : [];
    this.#wiresByReceiver = Map.groupBy(wires, ({ receiver }) => receiver);
  }

  component(pid: string | undefined): ComponentReader | undefined {
    return this.#readers.get(pid ?? "");
  }

  /** What feeds a component, at one port or at any. */
  inputsOf({ component }: ComponentReader, port?: number): ComponentReader[] {
    return (this.#wiresByReceiver.get(component.pid) ?? [])
      .filter(({ receiverPort }) => port === undefined || receiverPort === port)
      .flatMap(({ emitter }) => this.component(emitter) ?? []);
  }

  /** All that feeds it, however indirectly. */
  upstreamOf(reader: ComponentReader): ComponentReader[] {
    const found = new Set(this.inputsOf(reader));
    for (const each of found) for (const input of this.inputsOf(each)) found.add(input);
    return [...found];
  }

  periodMsOf(timer: ComponentReader): number {
    if (!this.#periodsMs.has(timer)) this.#periodsMs.set(timer, readPeriodMs(timer));
    return this.#periodsMs.get(timer)!;
  }
}

/** Kura 4 and later. */
function wiresInJson(reader: ComponentReader): KuraWire[] {
  try {
    return v.parse(graphSchema, JSON.parse(reader.take("WireGraph") ?? '{"wires": []}')).wires;
  } catch {
    reader.warn("WireGraph", "it is not the JSON of a wire graph, so nothing is published. Export the snapshot again");
    return [];
  }
}

/** Kura 3. */
function numberedWires(reader: ComponentReader): KuraWire[] {
  return reader.names.filter((name) => /^\d+\.emitter$/.test(name)).map((name) => ({
    emitter: reader.take(name) ?? "",
    receiver: reader.take(name.replace("emitter", "receiver")) ?? "",
    receiverPort: 0,
  }));
}

function readPeriodMs(timer: ComponentReader): number {
  timer.ignore(/^(simple|cron)\./);
  if (timer.take("type") === "CRON") {
    const periodMs = cronPeriodMs(timer.take("cron.interval") ?? "");
    if (periodMs === undefined) timer.warn("cron.interval", "it is no even period. A minute stands in: set everyMs");
    else timer.note("cron.interval", `Sluice polls every ${periodMs / 1000} s from its start, and not by the clock`);
    return periodMs ?? UNKNOWN_PERIOD_MS;
  }
  const periodMs = Number(timer.take("simple.interval") ?? 10) *
    (timer.translate("simple.time.unit", UNITS_MS) ?? 1000);
  if (!Number.isInteger(periodMs) || periodMs < 1) {
    timer.warn("simple.interval", "it is no period. A minute stands in: set everyMs");
    return UNKNOWN_PERIOD_MS;
  }
  if (periodMs > UNITS_MS.DAYS) timer.warn("simple.interval", "Sluice polls at least once a day");
  return Math.min(periodMs, UNITS_MS.DAYS);
}

/** Of a Quartz expression that fires at even steps, every day. */
function cronPeriodMs(expression: string): number | undefined {
  const fields = expression.split(/\s+/);
  const isAny = (field: string): boolean => /^(\*|\?|[*01]\/1)$/.test(field);
  if (fields.length < 6 || !fields.slice(3).every(isAny)) return undefined;
  for (const [index, [unitMs, count]] of CRON_FIELDS.entries()) {
    if (/^\d+$/.test(fields[index])) continue;
    const [, start, step] = /^(\*|\d+)\/(\d+)$/.exec(fields[index].replace(/^\*$/, "0/1")) ?? [];
    const isEven = count % Number(step) === 0 && !(Number(start) >= Number(step));
    return isEven && fields.slice(index + 1, 3).every(isAny) ? Number(step) * unitMs : undefined;
  }
  return UNITS_MS.DAYS;
}
