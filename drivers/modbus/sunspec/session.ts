import { Backoff } from "../../../core/base/backoff.ts";
import { Refusal } from "../../../core/base/errors.ts";
import { sleep } from "../../../core/base/timing.ts";
import { formatAdvice } from "../../../core/input/advice.ts";
import type { DeviceContext, DeviceSession } from "../../../core/pipeline/devices/driver.ts";
import { Point } from "../../../core/pipeline/points/point.ts";
import { withRules } from "../../../core/pipeline/points/rules.ts";
import type { PointValue } from "../../../core/pipeline/points/value_types.ts";
import { Bus } from "../bus.ts";
import { applyOwnPoints } from "../own_points.ts";
import { NO_DATA } from "../protocol/register_codec.ts";
import { ModbusSession, traceOf } from "../session.ts";
import { type ModbusSettings, resolvePoints, specOf } from "../settings.ts";
import { TransactionError, Unit } from "../unit.ts";
import { findModels, type FoundModel } from "./discovery.ts";
import { layOut, steadyType, type SunSpecLayout } from "./layout.ts";
import { MODELS } from "./models.ts";

/** Every address inside the map can be read, so this only trades requests against bytes. */
const MAX_GAP = 40;
const MAX_SEARCH_DELAY_MS = 30_000;
const NOT_IN_MAP = "the device's SunSpec models have no such point";
const MAP_CHANGED = "the device's SunSpec map has changed";

/**
 * Finds the device's models, and polls them until their headers change. A point appears with its first value, since
 * devices implement only some, and say "not implemented" of others all night.
 */
export class SunSpecSession implements DeviceSession {
  readonly commands: DeviceSession["commands"] = {
    poll: (input) => this.#running().commands.poll(input),
    identify: (input) => this.#running().commands.identify(input),
    models: () => Promise.resolve(this.#models.map((model) => ({ ...model, isRead: model.id in MODELS }))),
  };
  readonly #unit: Unit;
  #models: FoundModel[] = [];
  #polling: ModbusSession | undefined;

  constructor(readonly settings: ModbusSettings, readonly context: DeviceContext) {
    this.#unit = new Unit(Bus.on(context.link, settings), settings);
  }

  async run(signal: AbortSignal): Promise<void> {
    const backoff = new Backoff(1000, MAX_SEARCH_DELAY_MS);
    while (!signal.aborted) {
      // Each request of the search has a timeout of its own.
      this.context.expectProgressWithin(Infinity);
      const fault = await this.#search(signal);
      if (fault === undefined) {
        await this.#pollUntilChange(signal);
        backoff.reset();
      }
      if (signal.aborted) return;
      this.#goOffline(fault ?? MAP_CHANGED);
      await sleep(backoff.nextDelayMs(), signal);
    }
  }

  async write(name: string, value: PointValue): Promise<void> {
    await this.#having([name]).write(name, value);
  }

  async writeTogether(values: ReadonlyMap<string, PointValue>): Promise<void> {
    await this.#having([...values.keys()]).writeTogether(values);
  }

  counters(): Record<string, number> {
    return (this.#polling ?? this.#unit).counters();
  }

  trace(): unknown[] {
    return traceOf(this.#unit.bus);
  }

  #running(): ModbusSession {
    if (this.#polling !== undefined) return this.#polling;
    throw new Refusal("unavailable", "Nothing was done: the device's SunSpec models have not been found yet.");
  }

  #having(names: string[]): ModbusSession {
    if (!names.some((name) => this.context.points.get(name)?.reason === NOT_IN_MAP)) return this.#running();
    throw new Refusal("unavailable", `Nothing was written: ${NOT_IN_MAP}.`);
  }

  /** Resolves to why there is nothing to poll, if so. */
  async #search(signal: AbortSignal): Promise<string | undefined> {
    try {
      this.#models = await findModels(this.#unit, this.settings.table ?? "holding", signal);
    } catch (error) {
      if (error instanceof TransactionError) return error.message;
      throw error;
    }
    if (this.#models.some(({ id }) => id in MODELS)) return undefined;
    return `it has no SunSpec model that Sluice reads, only [${this.#models.map(({ id }) => id).join(", ")}]`;
  }

  #goOffline(reason: string): void {
    const { context } = this;
    for (const point of context.points.values()) point.setBad(reason, Date.now());
    context.setState("offline", reason);
    context.publishPoints(Date.now());
  }

  async #pollUntilChange(signal: AbortSignal): Promise<void> {
    const { context } = this;
    const layout = layOut(this.#models, this.settings.table ?? "holding");
    const settings = this.#settingsFor(layout);
    const points = new Map(
      Object.entries(settings.points).map(([name, point]) => [
        name,
        context.points.get(name) ?? new Point(withRules(steadyType(specOf(name, point)), point), Date.now()),
      ]),
    );
    const missing = [...context.points.values()].filter(({ spec }) => !points.has(spec.name));
    for (const point of missing) point.setBad(NOT_IN_MAP, Date.now());
    const isShown = ({ spec }: Point): boolean => context.points.has(spec.name);
    const change = new AbortController();
    const inner: DeviceContext = {
      ...context,
      points,
      setState: (state, reason) =>
        state === "online" && missing.length > 0
          ? context.setState("degraded", `${missing[0].spec.name}: ${NOT_IN_MAP}`)
          : context.setState(state, reason),
      publishPoints(timeMs, acquired = [...points.values()], commit): void {
        for (const [name, expected] of layout.headers) {
          if ((points.get(name)!.value ?? expected) !== expected) return change.abort();
        }
        const fresh = acquired.filter((point) =>
          !isShown(point) && point.value !== null && point.value !== "" && !layout.hidden.has(point.spec.name)
        );
        if (fresh.length > 0) context.changePoints(fresh);
        context.publishPoints(timeMs, [...acquired.filter(isShown), ...missing], commit);
      },
    };
    const matters = (point: Point): boolean => isShown(point) || !point.reason?.endsWith(NO_DATA.reason);
    this.#polling = new ModbusSession(settings, inner, matters);
    await this.#polling.run(AbortSignal.any([signal, change.signal])).finally(() => this.#polling = undefined);
  }

  #settingsFor({ listed }: SunSpecLayout): ModbusSettings {
    const { settings } = this;
    const present = Object.entries(settings.discovery!.amendments).filter(([name]) => listed.has(name));
    applyOwnPoints(listed, Object.fromEntries(present), {
      report(keys, cause, fix): never {
        throw new Error(formatAdvice({ cause: `${keys.join(".")}: ${cause}`, fix }));
      },
    }, []);
    const found = resolvePoints([...listed.values()].filter(({ typed }) => typed.enabled !== false), settings);
    return { ...settings, maxGap: settings.maxGap || MAX_GAP, points: { ...found, ...settings.points } };
  }
}
