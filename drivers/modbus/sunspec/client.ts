import { formatAdvice } from "../../../core/input/advice.ts";
import type { DeviceContext, DeviceSession } from "../../../core/pipeline/devices/driver.ts";
import type { Discovered, Failure, Poll } from "../../../core/pipeline/devices/kit/client.ts";
import { openSession } from "../../../core/pipeline/devices/kit/session.ts";
import type { Link } from "../../../core/pipeline/link/link.ts";
import { withRules } from "../../../core/pipeline/points/rules.ts";
import { ModbusChannel } from "../channels.ts";
import { ModbusClient, sessionOptionsOf } from "../client.ts";
import { applyOwnPoints } from "../own_points.ts";
import { type ModbusSettings, resolvePoints, specOf } from "../settings.ts";
import { kitFailureOf, TransactionError } from "../unit.ts";
import { ChainWatch } from "./chain_watch.ts";
import { findModels, type FoundModel } from "./discovery.ts";
import { layOut, steadyType } from "./layout.ts";
import { MODELS } from "./models.ts";

/** Every address inside the map can be read, so this only trades requests against bytes. */
const MAX_GAP = 40;
const NOT_IN_MAP = "the device's SunSpec models have no such point";
const MAP_CHANGED: Failure = {
  scope: "device",
  reason: "the device's SunSpec map has changed",
  wasSent: true,
  needsDiscovery: true,
};
const MAP_GROWN: Failure = { ...MAP_CHANGED, scope: "point" };

export function openSunSpec(settings: ModbusSettings, context: DeviceContext): DeviceSession {
  return openSession(new SunSpecClient(settings, context.link), [], sessionOptionsOf(settings), context);
}

/**
 * Finds the device's models, and reads them until their headers change. A point appears with its first value, since
 * devices implement only some, and say "not implemented" of others all night.
 */
class SunSpecClient extends ModbusClient {
  #watch: ChainWatch | undefined;
  /** By the name of a model's header, the value that it has for as long as the device's map is the same. */
  #headers: ReadonlyMap<string, number> = new Map();
  #measured: ReadonlySet<string> = new Set();
  #hasMeasured = false;

  constructor(readonly settings: ModbusSettings, link: Link) {
    super({ ...settings, maxGap: settings.maxGap || MAX_GAP }, link);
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
    if (this.#models.some(({ id }) => id in MODELS)) {
      return { channels: this.#channels(), missingReason: NOT_IN_MAP, keepsMissing: true };
    }
    const reason = `it has no SunSpec model that Sluice reads. ${this.#watch.describe()}`;
    return { scope: "device", reason, wasSent: true };
  }

  override plan(channels: readonly ModbusChannel[]): Poll<ModbusChannel> {
    const [poll, headers, measured, watch] = [super.plan(channels), this.#headers, this.#measured, this.#watch!];
    const asksForMeasurements = channels.some(({ name }) => measured.has(name));
    let isAnswering = false;
    return async (sink, retries) => {
      if (isAnswering && await watch.hasGrown(measured.size > 0, () => sink.requesting())) return MAP_GROWN;
      let hasMapChanged = false;
      const failure = await poll({
        ...sink,
        good: (channel, value, timeMs) => {
          hasMapChanged ||= value !== (headers.get(channel.name) ?? value);
          this.#hasMeasured ||= measured.has(channel.name);
          sink.good(channel, value, timeMs);
        },
      }, retries);
      isAnswering = failure === undefined;
      if (hasMapChanged) return MAP_CHANGED;
      if (failure !== undefined || (measured.size > 0 && (this.#hasMeasured || !asksForMeasurements))) return failure;
      const lack = measured.size === 0
        ? "no SunSpec model with measurements was found"
        : "its SunSpec models have given no measurement yet";
      return { scope: "point", reason: `${lack}. ${watch.describe()}`, wasSent: true };
    };
  }

  /** The points of the models that were found, as the user has amended them, and the user's own. */
  #channels(): ModbusChannel[] {
    const { settings } = this;
    const { listed, hidden, headers, measured } = layOut(this.#models, settings.table ?? "holding");
    [this.#headers, this.#measured] = [headers, measured];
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
