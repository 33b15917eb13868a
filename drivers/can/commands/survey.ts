import * as v from "valibot";
import { alignColumns } from "../../../core/base/align_columns.ts";
import { UserError } from "../../../core/base/errors.ts";
import { counted, escapeControls, hex } from "../../../core/base/text.ts";
import { type Command, parseArguments, readArgument, stopSignal, UsageError } from "../../../core/input/command.ts";
import { integer } from "../../../core/input/fields.ts";
import type { LinkAddress } from "../../../core/pipeline/link/address.ts";
import type { PointValue } from "../../../core/pipeline/points/value_types.ts";
import { readLinkAddress } from "../../../transports/link_options.ts";
import { createLinks } from "../../../transports/links.ts";
import { type CanChannel, specOf } from "../points.ts";
import type { BusHealth } from "../protocol/bus_health.ts";
import { DM1_PGN, readDm1 } from "../protocol/dm1.ts";
import { CLASSIC_BYTES, EXTENDED, formatId } from "../protocol/frame.ts";
import { pgnOf, sourceOf } from "../protocol/j1939.ts";
import { BusSurvey, MAX_SURVEYED_IDS, outcomesOf, type SeenId } from "../protocol/survey.ts";
import type { NoValue } from "../protocol/values.ts";
import { adapterBitrate, interfaceName, profile, SLCAN_TCP_PORT } from "../schema.ts";
import { CanBus, interfaceAddress } from "../sources/bus.ts";
import { listenFor } from "../sources/listen.ts";
import { RecordingError, RecordingPlayer } from "../sources/recording.ts";
import type { TakeFrame } from "../sources/source.ts";
import { loadChannels } from "./files.ts";

const OPTIONS = ["interface", "port", "baud", "host", "bitrate", "seconds", "dbc", "profile"] as const;
type SurveyOptions = Partial<Record<typeof OPTIONS[number], string>>;

export const survey: Command = async (args) => {
  const { operands: [recording], options, flags } = parseArguments(args, {
    extraOperands: 1,
    options: OPTIONS,
    flags: ["acknowledge"],
  });
  if ([recording, options.interface, options.port, options.host].filter(Boolean).length !== 1) {
    throw new UsageError("Give one RECORDING, --interface, --port or --host.");
  }
  if (options.bitrate !== undefined && (options.port ?? options.host) === undefined) {
    throw new UsageError("--bitrate is only for an adapter on --port or --host.");
  }
  const channels = await loadChannels(options.dbc, readArgument("--profile", v.optional(profile), options.profile));
  const found = new BusSurvey(channels);
  const take: TakeFrame = (frame, nowMs) => found.add(frame, nowMs);
  const health = recording === undefined
    ? await listen(options, !flags.has("acknowledge"), take)
    : await readWhole(recording, take);
  console.log(
    [summaryOf(found, health), ...tableOf(found), ...notesOn(found), ...pgnHintOn(found, channels)].map(escapeControls)
      .join("\n"),
  );
};

async function readWhole(path: string, take: TakeFrame): Promise<BusHealth> {
  const player = new RecordingPlayer(path, false);
  await player.playAtOnce(take).catch((error) => {
    throw error instanceof RecordingError ? new UserError(escapeControls(`${path}: ${error.message}`)) : error;
  });
  return player.health;
}

async function listen(options: SurveyOptions, listenOnly: boolean, take: TakeFrame): Promise<BusHealth> {
  const address = addressOf(options);
  const bitrate = address.kind === "interface" ? undefined : readArgument("--bitrate", adapterBitrate, options.bitrate);
  const durationMs = 1000 * readArgument("--seconds", integer(1, 86_400), options.seconds ?? "10");
  const [link] = (await createLinks([address], () => {})).values();
  const [bus, stopping] = [CanBus.on(link, { bitrate, listenOnly }), new AbortController()];
  stopSignal().then(() => stopping.abort());
  const outage = await listenFor(bus, durationMs, take, stopping.signal).finally(() => link.close());
  if (bus.health.counters.frames === 0) {
    const hint = listenOnly && bitrate !== undefined ? " If no other unit listens there, add --acknowledge." : "";
    throw new UserError(escapeControls(`No frame: ${outage ?? bus.health.explainSilence(durationMs) + hint}`));
  }
  if (outage !== undefined) console.error(escapeControls(`The survey has ended early: ${outage}`));
  return bus.health;
}

function addressOf(options: SurveyOptions): LinkAddress {
  if (options.interface === undefined) return readLinkAddress({ options }, { tcpPort: SLCAN_TCP_PORT, baud: 115_200 });
  if (options.baud !== undefined) throw new UsageError("--baud does not go with --interface.");
  return interfaceAddress(readArgument("--interface", interfaceName, options.interface));
}

function summaryOf({ seen }: BusSurvey<CanChannel>, { counters }: BusHealth): string {
  const all = [...seen.values()];
  const spanMs = Math.max(...all.map(({ lastMs }) => lastMs)) - Math.min(...all.map(({ firstMs }) => firstMs));
  const troubles = Object.entries({
    "dropped frame": counters.droppedFrames,
    "bus error": counters.busErrors,
    "bus-off": counters.busOffs,
    "unreadable line": counters.malformed,
  }).filter(([, count]) => count > 0).map(([noun, count]) => `, ${counted(count, noun)}`);
  return `${counted(counters.frames, "frame")} in ${(Math.max(spanMs, 0) / 1000).toFixed(1)} s${troubles.join("")}. ` +
    `${seen.size === MAX_SURVEYED_IDS ? "At least " : ""}${counted(seen.size, "identifier")}, ` +
    `${all.filter(({ watches }) => watches.length > 0).length} known.`;
}

/** A row for each identifier, with its values below it. */
function tableOf({ seen }: BusSurvey<CanChannel>): string[] {
  const all = [...seen.values()].sort((a, b) => a.last.id - b.last.id);
  const hasJ1939 = all.some(({ watches }) => watches.some(({ message }) => message.j1939));
  const [heading, ...rows] = alignColumns([
    ["Identifier", ...hasJ1939 ? ["PGN", "Source"] : [], "Bytes", "Frames", "Every, ms", "Message", "Last data"],
    ...all.map(({ last: { id, length, data }, count, firstMs, lastMs, watches }) => [
      formatId(id),
      ...!hasJ1939 ? [] : id & EXTENDED ? [`${pgnOf(id)}`, `${sourceOf(id)}`] : ["", ""],
      `${length}`,
      `${count}`,
      count > 1 ? ((lastMs - firstMs) / (count - 1)).toFixed(1) : "?",
      watches.map(({ message }) => message.name).join(", "),
      hex(data.subarray(0, Math.min(length, CLASSIC_BYTES))) + (length > CLASSIC_BYTES ? " ..." : ""),
    ]),
  ]);
  return [
    heading,
    ...rows.flatMap((row, index) => [row, ...valuesOf(all[index], hasJ1939).map((line) => `    ${line}`)]),
  ];
}

function valuesOf(seen: SeenId<CanChannel>, hasJ1939: boolean): string[] {
  const faults = hasJ1939 && seen.last.id & EXTENDED && pgnOf(seen.last.id) === DM1_PGN
    ? readDm1(seen.last)
    : undefined;
  return [
    ...Array.from(outcomesOf(seen), ([channel, outcome]) => `${channel.name}${show(channel, outcome)}`),
    ...(faults?.codes ?? []).map(({ spn, fmi }) => `active fault: SPN ${spn}, FMI ${fmi}`),
  ];
}

function show(channel: CanChannel, outcome: PointValue | NoValue): string {
  if (typeof outcome === "object") return `: ${outcome.reason}`;
  const { names, unit = "" } = specOf(channel);
  return ` = ${names?.byValue.get(`${outcome}`) ?? outcome} ${unit}`.trimEnd();
}

function pgnHintOn({ seen }: BusSurvey<CanChannel>, channels: readonly CanChannel[]): string[] {
  const plain = channels.filter(({ message }) => !message.j1939 && message.id & EXTENDED);
  const pgns = new Set(plain.map(({ message }) => pgnOf(message.id)));
  const missed = [...seen].filter(([id, { watches }]) => id & EXTENDED && watches.length === 0 && pgns.has(pgnOf(id)));
  if (missed.length === 0) return [];
  return [
    `${
      counted(missed.length, "more identifier")
    } would match by PGN. If the bus is J1939, add this line to the file: BA_ "ProtocolType" "J1939";`,
  ];
}

function notesOn({ seen }: BusSurvey<CanChannel>): string[] {
  const heard = [...seen].flatMap(([id, { watches }]) =>
    watches.map(({ message }) => ({ message, source: sourceOf(id) }))
  );
  return Array.from(Map.groupBy(heard, ({ message }) => message)).flatMap(([{ name }, own]) => {
    const sources = [...new Set(own.map(({ source }) => source))].sort((a, b) => a - b);
    return sources.length > 1
      ? `${name} comes from the sources ${sources.join(", ")}. A device reads one, or its "address".`
      : [];
  });
}
