// Kura's way to name a port with its settings: comm:/dev/ttyUSB0;baudrate=9600;parity=2

import { quote, suggest } from "../../base/text.ts";
import { Objection } from "../../input/fields.ts";
import { FLOW_CONTROLS } from "./serial_settings.ts";

export const KURA_PARITIES: readonly string[] = ["none", "odd", "even", "mark", "space"];
export const KURA_DEFAULT_BAUD = 19200;
const KURA_STOP_BITS = [undefined, 1, 2, 1.5];
const KURA_AUTO_BAUD = -1;
// Opening never waits and reading is by events, so the two timeouts have nothing to limit.
const DEFAULTS = {
  baudrate: KURA_DEFAULT_BAUD,
  databits: 8,
  stopbits: 1,
  parity: 0,
  flowcontrol: 0,
  timeout: 0,
  receivetimeout: 0,
};
const MAX_URI_CHARACTERS = 4096;

export function isCommUri(value: unknown): value is string {
  return typeof value === "string" && /^\s*comm:/i.test(value);
}

/** The port that a URI names. Any other name is returned as it is. */
export function portNameIn(name: string): string {
  return isCommUri(name) ? name.slice(name.indexOf(":") + 1).split(";", 1)[0].trim() : name;
}

/** Those keys of a port's entry that the URI gives. */
export function readCommUri(uri: string): Record<string, unknown> | Objection {
  if (uri.length > MAX_URI_CHARACTERS) {
    return new Objection("it is too long", `use at most ${MAX_URI_CHARACTERS} characters`);
  }
  const path = portNameIn(uri);
  const parameters = uri.split(";").slice(1).map((part) => part.trim());
  if (path === "") return new Objection("the URI names no port", "write it like comm:/dev/ttyUSB0;baudrate=9600");
  const given: Partial<typeof DEFAULTS> = {};
  for (const parameter of parameters.filter(Boolean)) {
    const [, typedKey, value] = /^(\w+)\s*=\s*(-?\d{1,9})$/.exec(parameter) ?? [];
    if (value === undefined) return new Objection(`${quote(parameter)} in the URI is not valid`, "write key=number");
    const key = typedKey.toLowerCase() as keyof typeof DEFAULTS;
    // Kura ignores these, and so runs at its default rate after a slip in "baudrate".
    if (!Object.hasOwn(DEFAULTS, key)) {
      return new Objection(`the URI has the unknown key ${quote(typedKey)}`, suggest(key, Object.keys(DEFAULTS)));
    }
    if (key in given) return new Objection(`the URI gives ${key} twice`, "remove one");
    given[key] = Number(value);
  }
  const { baudrate, databits, stopbits, parity, flowcontrol } = { ...DEFAULTS, ...given };
  const objectTo = (key: keyof typeof DEFAULTS, expected: string): Objection =>
    new Objection(`${key}=${given[key]} in the URI is not valid`, `write ${expected}`);
  if (KURA_PARITIES[parity] === undefined) {
    return objectTo("parity", "0 (none), 1 (odd), 2 (even), 3 (mark) or 4 (space)");
  }
  if (KURA_STOP_BITS[stopbits] === undefined) return objectTo("stopbits", "1, 2, or 3 for one and a half");
  if (flowcontrol < 0 || flowcontrol > 15) return objectTo("flowcontrol", "0 (none), 3 (RTS/CTS) or 12 (XON/XOFF)");
  return {
    path,
    ..."baudrate" in given && { baud: baudrate === KURA_AUTO_BAUD ? "auto" : baudrate },
    ..."databits" in given && { dataBits: databits },
    ..."stopbits" in given && { stopBits: KURA_STOP_BITS[stopbits] },
    ..."parity" in given && { parity: KURA_PARITIES[parity] },
    ...flowcontrol > 0 && { flowControl: FLOW_CONTROLS.filter((_, bit) => flowcontrol & (1 << bit)) },
  };
}
