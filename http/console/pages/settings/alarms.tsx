// Alarms, rules and setpoints, wherever they are. Each is a computed point with certain keys.

import type { JSX } from "preact";
import { useRef } from "preact/hooks";
import { removeEntry, setValue, tree } from "../../draft/draft.ts";
import { type ConfigMap, freeName, mapAt, textAt, type TreePath, valueAt } from "../../draft/tree.ts";
import { soughtPath } from "../../forms/focus.ts";
import { Entry } from "../../forms/form.tsx";
import { keyAt } from "../../forms/shape.ts";
import { Card } from "../../parts/basics.tsx";
import { usePagedRows } from "../../parts/paging.tsx";
import { isAdmin } from "../../state/gateway.ts";
import { capitalised } from "../../words/label.ts";

interface PointRole {
  noun: string;
  help: string;
  /** The key that makes a computed point one of these. */
  key: string;
  first: string[];
  blank: ConfigMap;
}

const DRIVER = "computed";
const ROLES: PointRole[] = [
  {
    noun: "alarm",
    help: "An alarm is raised while its formula is true, and is sent to the broker at once.",
    key: "alarm",
    first: ["expr", "alarm"],
    blank: { expr: "", alarm: {} },
  },
  {
    noun: "rule",
    help: "A rule writes the result of its formula to a point of a device.",
    key: "writeTo",
    first: ["expr", "writeTo"],
    blank: { expr: "", writeTo: "" },
  },
  {
    noun: "setpoint",
    help: "A setpoint is a value that formulas use, and that can be written while the gateway runs.",
    key: "value",
    first: ["value", "unit", "min", "max"],
    blank: { value: "0", writable: "true" },
  },
];

function computedDevices(): string[] {
  const devices = mapAt(tree.value, ["devices"]);
  return Object.keys(devices).filter((name) => textAt(devices, [name, "driver"])?.toLowerCase() === DRIVER);
}

/** It goes to the first computed device, which is made if there is none. */
function add({ noun, blank }: PointRole): void {
  const [device = freeName("site", (name) => valueAt(tree.peek(), ["devices", name]) !== undefined)] =
    computedDevices();
  if (computedDevices().length === 0) setValue(["devices", device], { driver: DRIVER });
  const points = ["devices", device, "points"];
  const path = [...points, freeName(noun, (name) => valueAt(tree.peek(), [...points, name]) !== undefined)];
  setValue(path, blank);
  soughtPath.value = path;
}

/** A computed device cannot be without points, so it goes with its last. */
function remove(path: TreePath): void {
  removeEntry(Object.keys(mapAt(tree.peek(), path.slice(0, -1))).length > 1 ? path : path.slice(0, 2));
}

export function AlarmSettings(): JSX.Element {
  return (
    <>
      <h1>Alarms and rules</h1>
      {ROLES.map((role) => <RoleCard key={role.noun} role={role} />)}
    </>
  );
}

function RoleCard({ role }: { role: PointRole }): JSX.Element {
  const { noun, help, key, first } = role;
  // A point stays here while its key is being typed anew, and so is missing for a moment.
  const seen = useRef(new Set<string>()).current;
  const all = computedDevices().flatMap((device) =>
    Object.entries(mapAt(tree.value, ["devices", device, "points"])).flatMap(([name, point], index) => {
      const [path, id] = [["devices", device, "points", name], `${device}/${index}`];
      if (valueAt(point, [key]) !== undefined) seen.add(path.join("/"));
      return seen.has(path.join("/")) ? [{ path, id }] : [];
    })
  );
  const { rows, controls, footer } = usePagedRows(`${noun}s`, all.toReversed(), ({ path }) => path.join(" "));
  return (
    <Card
      title={`${capitalised(noun)}s`}
      aside={isAdmin.value && (
        <button
          type="button"
          onClick={() => add(role)}
        >
          Add {noun === "alarm" ? "an" : "a"} {noun}
        </button>
      )}
    >
      <p class="help">{help}</p>
      {controls}
      <div class="padded entries">
        {rows.map(({ path, id }) => (
          <Entry
            key={id}
            formKey={keyAt(tree.value, path)!}
            name={`${capitalised(noun)} ${path[3]}`}
            nameLabel={`Name, in ${path[1]}`}
            first={first}
            remove={
              <button
                type="button"
                class="quiet"
                aria-label={`Remove ${noun} ${path[3]}`}
                onClick={() => remove(path)}
              >
                Remove
              </button>
            }
          />
        ))}
      </div>
      {footer}
    </Card>
  );
}
