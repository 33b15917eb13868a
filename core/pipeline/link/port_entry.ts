import * as v from "valibot";
import { type Advice, issueMessage } from "../../input/advice.ts";
import { choice, type Field, field, flag, integer, Objection, path } from "../../input/fields.ts";
import { isRecord } from "../../input/source.ts";
import { oneOrList, section } from "../../input/structure.ts";
import { FLOW_CONTROLS, type FlowControl, type Rs485Settings, type SerialSettings } from "./serial_settings.ts";
import { isCommUri, KURA_DEFAULT_BAUD, readCommUri } from "./comm_uri.ts";

const ESTIMATED_AUTO_BAUD = 9600;
// The kernel cuts longer delays down to this.
const MAX_RS485_DELAY_MS = 100;

const rate = integer(50, 12_000_000);
const baud: Field<number | "auto"> = v.pipe(
  v.lazy((input) => /^\s*auto\s*$/i.test(`${isRecord(input) ? "" : input}`) ? choice(["auto"]) : rate),
  v.description(v.getDescription(rate)!),
);

const stopBits = field(
  "1, 1.5 or 2",
  (text) => /^\s*\+?0*(1[.,]50*|[12]([.,]0)?)\s*$/.test(text) ? Number(text.replace(",", ".")) : undefined,
);

const flowControl: Field<FlowControl[]> = v.pipe(
  oneOrList(
    choice(["none", "rtsCts", "xonXoff", ...FLOW_CONTROLS], {
      "rts/cts": "rtsCts",
      hardware: "rtsCts",
      "xon/xoff": "xonXoff",
      software: "xonXoff",
    }),
    FLOW_CONTROLS.length,
  ),
  v.transform((words) => FLOW_CONTROLS.filter((kind) => words.some((word) => kind.startsWith(word)))),
);

const rs485Keys: Field<Partial<Rs485Settings>> = section({
  rtsOnSend: v.optional(flag()),
  delayBeforeSendMs: v.optional(integer(0, MAX_RS485_DELAY_MS)),
  delayAfterSendMs: v.optional(integer(0, MAX_RS485_DELAY_MS)),
  receiveWhileSending: v.optional(flag()),
  terminate: v.optional(flag()),
});
const rs485Flag = v.pipe(flag(), v.transform((isOn) => isOn && v.parse(rs485Keys, {})));

const portKeys = section({
  path: path("the serial port, such as /dev/ttyUSB0"),
  baud,
  dataBits: v.optional(integer(5, 8), 8),
  parity: v.optional(
    choice(["none", "even", "odd", "mark", "space"], { n: "none", e: "even", o: "odd", m: "mark", s: "space" }),
    "none",
  ),
  stopBits: v.optional(stopBits, 1),
  flowControl: v.optional(flowControl),
  rs485: v.optional(v.lazy((input): Field<Partial<Rs485Settings> | false> => isRecord(input) ? rs485Keys : rs485Flag)),
  lowLatency: v.optional(flag()),
  dtr: v.optional(flag()),
  rts: v.optional(flag()),
  interFrameSilence: v.optional(flag(), true),
  echo: v.optional(flag()),
});

/** The keys of an entry that is a comm: URI, or has one as its path. Any other is returned as it is. */
function expandCommUri(entry: unknown): unknown {
  const { path: uri, ...others } = isRecord(entry) ? entry : { path: entry };
  if (!isCommUri(uri)) return entry;
  const keys = readCommUri(uri);
  if (keys instanceof Objection) return keys;
  const given = Object.entries(others).filter(([, value]) => value !== undefined);
  const twice = given.find(([key]) => key in keys);
  if (twice !== undefined) return new Objection(`the URI gives ${twice[0]} too`, "remove one of the two");
  return { baud: KURA_DEFAULT_BAUD, ...Object.fromEntries(given), ...keys };
}

/** Takes settings that Linux cannot apply too, so that they can be told from those that make no sense. */
export const wellFormedPortEntry: Field<SerialSettings> = v.pipe(
  v.unknown(),
  v.rawTransform(({ dataset, addIssue, NEVER }) => {
    const entry = expandCommUri(dataset.value);
    if (!(entry instanceof Objection)) return entry;
    addIssue({ message: issueMessage(entry) });
    return NEVER;
  }),
  portKeys,
  // The keys, or a comm: URI.
  v.metadata({ json: { type: ["object", "string"] } }),
  v.transform(({ baud, ...keys }) =>
    baud === "auto" ? { ...keys, baud: ESTIMATED_AUTO_BAUD, keepsBaud: true } : { ...keys, baud }
  ),
);

/** Why no driver of Linux could apply these settings, if that is so. */
export function unsupportedByLinux(
  { dataBits, stopBits, flowControl = [], rs485, rts }: SerialSettings,
): Advice | undefined {
  if (stopBits === 1.5 && dataBits !== 5) {
    return {
      cause: "1.5 stop bits are unsupported with more than 5 data bits",
      fix: "use 2, which such a device accepts",
    };
  }
  if (flowControl.includes("rtsCtsIn") !== flowControl.includes("rtsCtsOut")) {
    return { cause: "RTS/CTS in one direction is unsupported by Linux", fix: "use rtsCts, which is both" };
  }
  const users = [flowControl.includes("rtsCtsIn") && "flowControl", rs485 && "rs485", rts !== undefined && "rts"]
    .filter(Boolean);
  return users.length > 1
    ? { cause: `${users.join(" and ")} each need the RTS line`, fix: "keep one of them" }
    : undefined;
}

export const portEntry: Field<SerialSettings> = v.pipe(
  wellFormedPortEntry,
  v.check(
    (settings) => unsupportedByLinux(settings) === undefined,
    issueMessage(({ input }: v.CheckIssue<SerialSettings>) => unsupportedByLinux(input)!),
  ),
);
