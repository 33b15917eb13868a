import { formatAdvice } from "../../../core/input/advice.ts";
import type { DeviceContext, DeviceSession } from "../../../core/pipeline/devices/driver.ts";
import type { Discovered, Failure, Poll } from "../../../core/pipeline/devices/kit/client.ts";
import { DeviceMemory } from "../../../core/pipeline/devices/kit/device_memory.ts";
import type { PlacedMeter } from "../../../core/pipeline/devices/kit/meter_numbers.ts";
import { openSession } from "../../../core/pipeline/devices/kit/session.ts";
import { withRules } from "../../../core/pipeline/points/rules.ts";
import { ModbusChannel } from "../channels.ts";
import { ModbusClient, sessionOptionsOf } from "../client.ts";
import { applyOwnPoints } from "../own_points.ts";
import { type ModbusSettings, resolvePoints, specOf } from "../settings.ts";
import { kitFailureOf, TransactionError } from "../unit.ts";
import { ChainWatch } from "./chain_watch.ts";
import { findModels, type FoundModel } from "./discovery.ts";
import { layOut, ownModels, serialNumberPointOf, steadyType, type SunSpecLayout } from "./layout.ts";
import { MapCheck } from "./map_check.ts";
import { MODELS } from "./models.ts";

/** Every address inside the map can be read, so this only trades requests against bytes. */
const MAX_GAP = 40;
const NOT_IN_MAP = "the device's SunSpec models have no such point";
const MAP_CHANGED: Failure = {
  scope: "point",
  reason: "the device's SunSpec map has changed",
  wasSent: true,
  needsDiscovery: true,
};
/** A map that is not even the same at its first poll would otherwise be walked without end, and without a pause. */
const MAP_UNSTEADY: Failure = { ...MAP_CHANGED, scope: "device" };

/** It is stored as JSON, so its keys are a format. */
interface LearntModels {
  format: 1;
  /** By prefix, in the order of their numbers. */
  meters: Record<string, PlacedMeter[]>;
}

export function openSunSpec(settings: ModbusSettings, context: DeviceContext): DeviceSession {
  return openSession(new SunSpecClient(settings, context), [], sessionOptionsOf(settings), context);
}

/**
 * Finds the device's models, and reads them until their headers or serial numbers change. A point appears with its
 * first value, since devices implement only some, and say "not implemented" of others all night.
 */
class SunSpecClient extends ModbusClient {
  #watch: ChainWatch | undefined;
  readonly #memory: DeviceMemory<LearntModels>;
  #layout: SunSpecLayout | undefined;
  #channels: ModbusChannel[] = [];
  #hasMeasured = false;

  constructor(readonly settings: ModbusSettings, context: DeviceContext) {
    super({ ...settings, maxGap: settings.maxGap || MAX_GAP }, context.link);
    this.#memory = new DeviceMemory<LearntModels>(context, { format: 1, meters: {} }, settings.unitId);
    const models = (): object[] => this.#models.map((model) => ({ ...model, isRead: model.id in MODELS }));
    this.commands = { ...this.commands, models: () => Promise.resolve(models()) };
  }

  get #models(): FoundModel[] {
    return this.#watch?.chain.models ?? [];
  }

  async discover(signal: AbortSignal): Promise<Discovered<ModbusChannel> | Failure> {
    const table = this.settings.table ?? "holding";
    try {
      const chain = this.#watch?.grown ?? await findModels(this.unit, table, signal);
      this.#watch = new ChainWatch(chain, this.unit, table, signal);
    } catch (error) {
      if (error instanceof TransactionError) return kitFailureOf(error.failure);
      throw error;
    }
    if (!this.#models.some(({ id }) => id in MODELS)) {
      const reason = `it has no SunSpec model that Sluice reads. ${this.#watch.describe()}`;
      return { scope: "device", reason, wasSent: true };
    }
    const serialNumbers = await this.#readSerialNumbers(layOut(this.#models, table));
    if (!(serialNumbers instanceof Map)) return serialNumbers;
    const [learnt, { whyUnnamed }] = [this.#memory.recall(), this.#memory];
    const named = whyUnnamed === undefined ? this.#models : ownModels(this.#models);
    this.#layout = layOut(named, table, serialNumbers, learnt.meters);
    this.#channels = this.#channelsOf(this.#layout);
    this.#memory.keep(learnt);
    return { channels: this.#channels, missingReason: whyUnnamed ?? NOT_IN_MAP, keepsMissing: true };
  }

  /** By hidden point. One that the device refuses to give is left out. */
  async #readSerialNumbers({ listed }: SunSpecLayout): Promise<Map<string, string> | Failure> {
    const serialNumbers = new Map<string, string>();
    const ignore = (): void => {};
    const good = ({ name }: ModbusChannel, value: unknown): unknown => serialNumbers.set(name, `${value}`);
    const sink = { good, bad: ignore, absent: ignore, damaged: ignore, requesting: ignore };
    for (const name of this.#models.flatMap((model) => serialNumberPointOf(model) ?? [])) {
      const channel = new ModbusChannel(name, 0, resolvePoints([listed.get(name)!], this.settings)[name]);
      const failure = await super.plan([channel])(sink, this.settings.retries);
      if (failure !== undefined) return failure;
    }
    return serialNumbers;
  }

  override plan(channels: readonly ModbusChannel[]): Poll<ModbusChannel> {
    const [{ expected, origins, measured }, watch, asked] = [this.#layout!, this.#watch!, new Set(channels)];
    // Points with a period of their own, and reads out of turn, need the checks of their models too.
    const checks = new Set(channels.flatMap(({ name }) => origins.get(name)?.checks ?? []));
    const poll = super.plan([
      ...channels,
      ...this.#channels.filter((each) => checks.has(each.name) && !asked.has(each)),
    ]);
    const asksForMeasurements = channels.some(({ name }) => measured.has(name));
    let [isAnswering, hasAnswered] = [false, false];
    return async (sink, retries) => {
      if (isAnswering && await watch.hasGrown(measured.size > 0, () => sink.requesting())) return MAP_CHANGED;
      const check = new MapCheck(expected, origins, {
        ...sink,
        good: (channel, ...reading) => {
          this.#hasMeasured ||= measured.has(channel.name);
          sink.good(channel, ...reading);
        },
      });
      const failure = await check.read(poll, retries);
      if (check.hasMapChanged) return hasAnswered ? MAP_CHANGED : MAP_UNSTEADY;
      check.pass(asked);
      isAnswering = failure === undefined;
      hasAnswered ||= isAnswering;
      if (failure !== undefined || (measured.size > 0 && (this.#hasMeasured || !asksForMeasurements))) return failure;
      const lack = measured.size === 0
        ? "no SunSpec model with measurements was found"
        : "its SunSpec models have given no measurement yet";
      return { scope: "point", reason: `${lack}. ${watch.describe()}`, wasSent: true };
    };
  }

  /** The points of the models that were found, as the user has amended them, and the user's own. */
  #channelsOf({ listed, hidden }: SunSpecLayout): ModbusChannel[] {
    const { settings } = this;
    const present = Object.entries(settings.discovery!.amendments).filter(([name]) => listed.has(name));
    applyOwnPoints(listed, Object.fromEntries(present), {
      report(keys, cause, fix): never {
        throw new Error(formatAdvice({ cause: `${keys.join(".")}: ${cause}`, fix }));
      },
    }, []);
    const enabled = [...listed.values()].filter(({ typed }) => typed.enabled !== false);
    // Whether a start value fits depends on the device's scale factor, so that shows only when it is written.
    const found = resolvePoints(
      enabled.map((each) => ({ ...each, typed: { ...each.typed, startValue: undefined } })),
      settings,
    );
    for (const { name, typed: { startValue } } of enabled) if (name in found) found[name].startValue = startValue;
    return Object.entries({ ...found, ...settings.points }).map(([name, point], index) => {
      const spec = withRules(steadyType(specOf(name, point)), point);
      return Object.assign(new ModbusChannel(name, index, point), { spec, isHidden: hidden.has(name) });
    });
  }
}
