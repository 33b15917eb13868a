// The places that name a device, a point or a port, which follow when that is renamed.

import type { DraftEdit } from "./edits.ts";
import { type ConfigTree, mapAt, textAt, type TreePath, valueAt } from "./tree.ts";

const QUOTED = String.raw`'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"`;
const WORD = String.raw`[\p{L}_][\p{L}\p{N}_]*`;
// A device with its point, or else text, a number or one word, any of which is taken whole.
const REFERENCE = new RegExp(
  String
    .raw`(${QUOTED}|${WORD})(?:\s*\.\s*(${WORD})|\s*\[\s*(${QUOTED})\s*\])|${QUOTED}|\d[\w.]*|(${WORD})(?![\p{L}\p{N}_]|\s*\()|${WORD}`,
  "gu",
);
const FORMULAS = [["expr"], ["writeTo"], ["alarm", "clear"]];

function isPlain(name: string): boolean {
  return /^[A-Za-z_]\w*$/.test(name);
}

/** A point as a formula names it. */
export function referenceTo(device: string, point: string): string {
  const quoted = (name: string): string => `'${name.replace(/['\\]/g, "\\$&")}'`;
  return `${isPlain(device) ? device : quoted(device)}${isPlain(point) ? `.${point}` : `[${quoted(point)}]`}`;
}

/** The edits that are due before the last key of `path` gets the name. */
export function editsFollowing(tree: ConfigTree, path: TreePath, name: string): DraftEdit[] {
  const [section, entry, key, point] = path;
  const devices = Object.keys(mapAt(tree, ["devices"]));
  const listed = (at: TreePath, former: string): DraftEdit[] => {
    const value = valueAt(tree, at);
    const places = Array.isArray(value) ? value.map((_, index) => [...at, `${index}`]) : [at];
    return places.filter((place) => textAt(tree, place) === former).map((path) => ({ path, value: name }));
  };
  const keyed = (...at: string[]): DraftEdit[] =>
    valueAt(tree, at) === undefined || valueAt(tree, at.with(-1, name)) !== undefined ? [] : [{ path: at, name }];
  if (section === "ports" && path.length === 2) {
    return devices.flatMap((device) => listed(["devices", device, "port"], entry));
  }
  if (section !== "devices" || (path.length !== 2 && (path.length !== 4 || key !== "points"))) return [];
  const isDevice = path.length === 2;
  const formulas = devices.flatMap((device) =>
    Object.keys(mapAt(tree, ["devices", device, "points"])).flatMap((each) =>
      FORMULAS.flatMap((keys) => {
        const at = ["devices", device, "points", each, ...keys];
        const text = textAt(tree, at);
        const value = text && renamedIn(text, device, (ownDevice, ownPoint) =>
          ownDevice !== entry || (!isDevice && ownPoint !== point)
            ? undefined
            : isDevice
            ? [name, ownPoint]
            : [entry, name]);
        return value === text ? [] : [{ path: at, value: value! }];
      })
    )
  );
  return isDevice
    ? [...formulas, ...listed(["history", "devices"], entry), ...keyed("modbusServer", "devices", entry)]
    : [
      ...formulas,
      ...listed(["devices", entry, "intervals", "points"], point),
      ...keyed("modbusServer", "devices", entry, "points", point),
    ];
}

/** `home` is the device of the formula, whose own points it can name alone. */
function renamedIn(
  formula: string,
  home: string,
  renamed: (device: string, point: string) => string[] | undefined,
): string {
  const unquoted = (text: string): string => /^['"]/.test(text) ? text.slice(1, -1).replace(/\\(.)/g, "$1") : text;
  return formula.replace(REFERENCE, (whole, device?: string, point?: string, quotedPoint?: string, alone?: string) => {
    if (device !== undefined) {
      const names = renamed(unquoted(device), point ?? unquoted(quotedPoint!));
      return names === undefined ? whole : referenceTo(names[0], names[1]);
    }
    const [, name = alone] = (alone && renamed(home, alone)) || [];
    return name === alone ? whole : isPlain(name!) ? name! : referenceTo(home, name!);
  });
}
