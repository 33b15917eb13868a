import { counted } from "../../core/base/text.ts";
import { DAY_MS } from "../../core/pipeline/devices/device_entry.ts";
import type { Driver } from "../../core/pipeline/devices/driver.ts";
import { openSession } from "../../core/pipeline/devices/kit/session.ts";
import { CanClient } from "./client.ts";
import { clearAbandonedFaults, FAULTS_SUBTOPIC } from "./fault_events.ts";
import type { CanSignal } from "./protocol/model.ts";
import { type CanEntry, canSchema } from "./schema.ts";
import { type CanSettings, loadSettings } from "./settings.ts";
import { interfaceAddress } from "./sources/bus.ts";

/** A CAN bus, whose signals a DBC file or the FMS profile describes. It never sends a frame. */
export const canDriver: Driver<CanSettings, CanEntry> = {
  schema: canSchema,
  load: loadSettings,
  points: ({ specs }) => specs,
  address: ({ entry }) => entry.interface === undefined ? undefined : interfaceAddress(entry.interface),
  protocol: ({ entry }) =>
    entry.interface === undefined ? `slcan at ${entry.bitrate} bit/s${entry.listenOnly ? ", listen-only" : ""}` : "CAN",
  sharesLinks: true,
  subtopics: ({ channels }) => channels.some(({ message }) => message.j1939) ? [FAULTS_SUBTOPIC] : [],
  placeOf({ channels, entry }, point) {
    const channel = channels.find(({ name }) => name === point);
    return channel && [channel.message.id, entry.address, placeOfSignal(channel.signal)];
  },
  quantisation({ channels }, point) {
    const signal = channels.find(({ name }) => name === point)?.signal;
    if (signal === undefined || signal.factor <= 0 || !["signed", "unsigned"].includes(signal.encoding)) {
      return undefined;
    }
    return { scale: signal.factor, offset: signal.offset, wrapAt: 2 ** signal.lengthBits };
  },
  // A message that is slower than the readings joins only some of them.
  expectedMessages: ({ channels, entry: { everyMs } }, { specs }) =>
    Array.from(
      Map.groupBy(specs, (_, index) => Math.max(everyMs, channels[index].message.cycleMs ?? 0)),
      ([periodMs, specs]) => ({
        periodMs,
        specs,
        assumption: "a CAN bus is switched on, has every chosen signal, and reports no fault code",
      }),
    ),
  adoptState(devices, state): void {
    const isHeard = (device: string, source: number): boolean =>
      devices.some(({ name, isDisabled, settings: { channels, entry: { address = source } } }) =>
        name === device && !isDisabled && address === source && channels.some(({ message }) => message.j1939)
      );
    clearAbandonedFaults(isHeard, state);
  },
  review: (devices) =>
    devices.map(({ name, settings: { channels } }) => {
      const messages = new Set(channels.map(({ message }) => message));
      const j1939 = messages.values().filter(({ j1939 }) => j1939).toArray().length;
      return `${name} reads ${counted(channels.length, "signal")} of ${counted(messages.size, "message")}` +
        `${j1939 === 0 ? "" : `, and matches ${j1939 === messages.size ? "them" : j1939} by PGN`}.`;
    }),
  warnings: (devices) =>
    devices.flatMap(({ name, settings: { warnings, entry } }) => {
      const unapplied = entry.interface !== undefined && entry.bitrate !== undefined
        ? [`bitrate is not applied to an interface. Remove it, and set it with "ip link set ${entry.interface}".`]
        : [];
      return [...warnings, ...unapplied].map((message): [string, string] => [name, message]);
    }),
  tools: { scan: async (input, withDraft) => await (await import("./scan.ts")).scan(input, withDraft) },
  open(settings, context) {
    // The client judges silence itself, message by message. This limit is never reached, but makes the kit take silence
    // for a fault, of which the broker hears at once.
    const options = { staleAfterMs: 2 * DAY_MS, badPointsDegrade: false };
    return openSession(new CanClient(settings, context), settings.channels, options, context);
  },
};

function placeOfSignal({ startBit, lengthBits, isBigEndian, encoding, factor, offset, selector }: CanSignal): unknown {
  const page = selector && [placeOfSignal(selector.multiplexer), selector.ranges];
  return [startBit, lengthBits, isBigEndian, encoding, factor, offset, page];
}
