import * as v from "valibot";
import { issueMessage } from "../../core/input/advice.ts";
import { choice, type Field, field, flag, integer, path, text } from "../../core/input/fields.ts";
import { codePage } from "../../core/input/lists/keys.ts";
import { oneOrList, section } from "../../core/input/structure.ts";
import { commonDeviceEntries, DAY_MS } from "../../core/pipeline/devices/device_entry.ts";
import { SLCAN_BITRATES } from "./protocol/slcan.ts";

/** slcan has no port of its own. This is the first raw port of many serial servers. */
export const SLCAN_TCP_PORT = 4001;
const MAX_PATTERNS = 1000;
const SOURCES = ["interface", "port", "host", "recording"] as const;

export const interfaceName: Field<string> = field(
  "the name of a network interface, such as can0",
  (typed) => /^[\w.@-]{1,15}$/.test(typed) ? typed : undefined,
);

const bitrate: Field<number> = field("bits a second, such as 250000 or 250k", (typed) => {
  const [, digits, prefix = ""] = /^(\d{1,7}) ?([km])?(?:bit\/s|bps)?$/i.exec(typed.trim()) ?? [];
  return Number(digits) * 1000 ** ["", "k", "m"].indexOf(prefix.toLowerCase()) || undefined;
});

const NO_SLCAN_BITRATE = { cause: "slcan has no such bit rate", fix: `write one of ${SLCAN_BITRATES.join(", ")}` };
export const adapterBitrate: Field<number> = v.pipe(
  bitrate,
  v.check((given) => SLCAN_BITRATES.includes(given), issueMessage(NO_SLCAN_BITRATE)),
);

export const profile: Field<"fms"> = choice(["fms"]);
const patterns: Field<string[]> = oneOrList(text("a signal's name, in which * is any text", 200), MAX_PATTERNS);

export const canSchema = section({
  ...commonDeviceEntries(SLCAN_TCP_PORT),
  interface: v.optional(interfaceName),
  recording: v.optional(path("a recording by candump")),
  repeat: v.optional(flag()),
  bitrate: v.optional(bitrate),
  listenOnly: v.optional(flag(), false),
  dbc: v.optional(path("a DBC file")),
  codePage: v.optional(codePage),
  profile: v.optional(profile),
  signals: v.optional(patterns),
  address: v.optional(integer(0, 253)),
  everyMs: v.optional(integer(10, DAY_MS), 1000),
  timeoutMs: v.optional(integer(100, DAY_MS), 5000),
}, ({ valid, has, report }) => {
  const [source, second] = SOURCES.filter(has);
  if (source === undefined) {
    report(
      undefined,
      "it says nowhere where its frames come from",
      'add "interface:", "port:", "host:" or "recording:"',
    );
  }
  if (second !== undefined) report(second, `its frames come from its ${source} already`, "keep only one of the two");
  if (!has("dbc") && !has("profile")) {
    report(undefined, "it says nowhere what the frames mean", 'add "dbc:" with a DBC file, or "profile: fms"');
  }
  if (has("repeat") && !has("recording")) report("repeat", "it is only for a recording", "remove it");
  if (has("codePage") && !has("dbc")) report("codePage", "it is only for a DBC file", "remove it");
  if (source === "interface" && valid.listenOnly) {
    const command = `ip link set ${valid.interface ?? "can0"} type can listen-only on`;
    report("listenOnly", "only the system can make an interface listen-only", `remove it, and run "${command}"`);
  }
  if (source !== "port" && source !== "host") return;
  // A wrong bit rate disturbs the bus, so none is guessed.
  if (!has("bitrate")) report("bitrate", "it is missing", 'add that of the bus, such as "bitrate: 250000" for FMS');
  if (valid.bitrate !== undefined && !SLCAN_BITRATES.includes(valid.bitrate)) {
    report("bitrate", NO_SLCAN_BITRATE.cause, NO_SLCAN_BITRATE.fix);
  }
});

export type CanEntry = v.InferOutput<typeof canSchema>;
