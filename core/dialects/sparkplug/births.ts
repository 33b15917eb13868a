import type { Gateway } from "../../gateway/gateway.ts";
import { ACKNOWLEDGE, type Device } from "../../pipeline/devices/device.ts";
import { type Metric, metric, type MetricSpec } from "../../pipeline/points/metrics.ts";
import type { Point } from "../../pipeline/points/point.ts";
import { acknowledgeSpecOf } from "../remote_writes.ts";
import { kindOfMetric, reportedMetrics } from "../reported.ts";
import { alarmMetric, type AliasOf, type BirthMetric } from "./payload.ts";

const MAX_LEARNT_METRICS = 5000;
const NO_VALUE = "no value since this birth";

/** What each device's birth declares. A host takes only those metrics that a birth has named. */
export class Births {
  /** By device: metrics that were found in stored messages and are not its points, such as a door cycle's counts. */
  readonly #learnt = new Map<string, Map<string, MetricSpec>>();
  /** By device and then by name. They are unique in the whole node (tck-id-payloads-alias-uniqueness). */
  readonly #aliases = new Map<string, Map<string, number>>();
  readonly #specs = new WeakMap<Device, Map<string, MetricSpec>>();
  #lastAlias = 0;

  constructor(readonly gateway: Gateway, readonly usesAliases: boolean, readonly idMetric: string | undefined) {}

  metricsOf(name: string): BirthMetric[] {
    const learnt = new Map(this.#learnt.get(name));
    if (this.idMetric !== undefined) learnt.set(this.idMetric, metric(this.idMetric, "int64", 0).spec);
    const device = this.gateway.devices.get(name);
    this.#specsOf(name);
    const points = [...device ? reportedMetrics(device) : []].filter(([spec]) => !learnt.has(spec.name))
      .map(([spec, point]): BirthMetric => {
        const { value = null, reason = NO_VALUE, timeMs } = spec === point.spec ? point : {} as Partial<Point>;
        return { spec, value, reason, timeMs, kind: kindOfMetric(spec, point, device!) };
      });
    const alarms = alarmsOf(device);
    for (const { spec } of alarms) learnt.delete(spec.name);
    // A host writes only what a birth has declared.
    const acknowledge = acknowledgeSpecOf(device);
    const commands = acknowledge ? [{ spec: acknowledge, value: "", reason: null }] : [];
    return [
      ...points,
      ...alarms,
      ...commands,
      ...learnt.values().map((spec) => ({ spec, value: null, reason: NO_VALUE })),
    ];
  }

  /** Returns whether the birth must change. A backlog may have a point in the type or the unit that it had before. */
  learn(device: string, specs: readonly Partial<MetricSpec>[]): boolean {
    const own = this.#specsOf(device);
    const learnt = this.#learnt.get(device) ?? new Map<string, MetricSpec>();
    let hasChanged = false;
    for (const { name, type, unit } of specs) {
      if (name === undefined || type === undefined || name === this.idMetric) continue;
      // An asset's metrics and those of store format 2 do not have their units with them.
      const fits = (spec: MetricSpec | undefined): boolean => type === spec?.type && (unit ?? spec.unit) === spec.unit;
      if (fits(learnt.get(name) ?? own?.get(name))) continue;
      if (learnt.size === MAX_LEARNT_METRICS) learnt.delete(learnt.keys().next().value!);
      if (fits(own?.get(name))) learnt.delete(name);
      else learnt.set(name, { name, type, unit });
      hasChanged = true;
    }
    if (hasChanged) this.#learnt.set(device, learnt);
    return hasChanged;
  }

  #specsOf(name: string): Map<string, MetricSpec> | undefined {
    const device = this.gateway.devices.get(name);
    if (device === undefined) return undefined;
    // A device may find more points as it runs. Those are learnt, so that they bring a new birth.
    if (!this.#specs.has(device)) {
      const specs = [...reportedMetrics(device).map(([spec]) => spec), ...alarmsOf(device).map(({ spec }) => spec)];
      this.#specs.set(device, new Map(specs.map((spec) => [spec.name, spec])));
    }
    return this.#specs.get(device);
  }

  /**
   * Has the device's next birth take new aliases. Tahu's host forgets aliases only at an NBIRTH, and refuses a DBIRTH
   * that has one which it knows (TahuPayloadHandler.handleDeviceBirth).
   */
  retireAliases(device: string): void {
    this.#aliases.delete(device);
  }

  aliasesOf(device: string): AliasOf | undefined {
    if (!this.usesAliases) return undefined;
    const aliases = this.#aliases.get(device) ?? this.#aliases.set(device, new Map()).get(device)!;
    return (name) => aliases.get(name) ?? aliases.set(name, ++this.#lastAlias).get(name);
  }

  /** The point that a command means. */
  specOf(device: string, nameOrAlias: string | number | undefined): MetricSpec | undefined {
    const name = typeof nameOrAlias === "string"
      ? nameOrAlias
      : this.#aliases.get(device)?.entries().find(([, alias]) => alias === nameOrAlias)?.[0];
    const running = this.gateway.devices.get(device);
    return running?.points.get(name!)?.spec ?? (name === ACKNOWLEDGE ? acknowledgeSpecOf(running) : undefined);
  }
}

function alarmsOf(device: Device | undefined): Metric[] {
  return device?.alarms().map(({ name, active }) => alarmMetric(name, active)) ?? [];
}
