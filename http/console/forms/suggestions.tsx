// What a form can offer for a key, beyond what the schema knows.

import type { JSX } from "preact";
import { useState } from "preact/hooks";
import type { PointsPage } from "../answers.ts";
import { tree } from "../draft/draft.ts";
import { referenceTo } from "../draft/references.ts";
import { mapAt } from "../draft/tree.ts";
import { route } from "../state/api.ts";
import { useResource } from "../state/resource.ts";
import { AS_TYPED } from "./inputs.tsx";
import type { FormKey } from "./shape.ts";

const BAUD_RATES = ["1200", "2400", "4800", "9600", "19200", "38400", "57600", "115200", "auto"];
const MAX_OFFERED_POINTS = 100;

/** Those that the draft gives the device, and those that it has while it runs. */
function usePointNames(device: string | undefined, filter = ""): string[] {
  const query = `?order=configured&limit=${MAX_OFFERED_POINTS}&filter=${encodeURIComponent(filter.slice(0, 100))}`;
  const { data } = useResource<PointsPage>(device && route`pages/devices/${device}` + query, { subject: device });
  const typed = Object.keys(mapAt(tree.value, ["devices", device ?? "", "points"]))
    .filter((name) => name.toLowerCase().includes(filter.toLowerCase()));
  return [...new Set([...typed, ...data?.rows.map(({ name }) => name) ?? []])].slice(0, MAX_OFFERED_POINTS);
}

/** `typed` is what the input has. */
export function useSuggestions({ path, trail }: FormKey, typed?: string): string[] | undefined {
  const key = trail.slice(-2).join(".");
  const pointNames = usePointNames(key === "intervals.points" ? path[1] : undefined, typed);
  const { data: ports } = useResource<{ path: string }[]>(key === "ports.path" ? "ports" : undefined);
  const offers: Record<string, () => string[] | undefined> = {
    "intervals.points": () => pointNames,
    "ports.path": () => ports?.map(({ path }) => path),
    "ports.baud": () => BAUD_RATES,
    "gateway.timeZone": () => ["UTC", ...Intl.supportedValuesOf("timeZone")],
    "history.devices": () => Object.keys(mapAt(tree.value, ["devices"])),
    "app.app": () => Object.keys(mapAt(tree.value, ["apps", "run"])),
  };
  return Object.hasOwn(offers, key) ? offers[key]() : undefined;
}

export function PointPicker({ onPick }: { onPick(reference: string): void }): JSX.Element {
  const devices = Object.keys(mapAt(tree.value, ["devices"]));
  const [device, setDevice] = useState<string>();
  const [filter, setFilter] = useState("");
  const names = usePointNames(device, filter);
  if (device === undefined) {
    return <button type="button" class="link" onClick={() => setDevice(devices[0])}>Insert a point…</button>;
  }
  return (
    <div class="picker">
      <div class="row">
        <select
          aria-label="Device of the point"
          value={device}
          onInput={({ currentTarget }) => setDevice(currentTarget.value)}
        >
          {devices.map((name) => <option key={name} value={name}>{name}</option>)}
        </select>
        <input
          {...AS_TYPED}
          type="search"
          aria-label="Filter its points"
          placeholder="Filter"
          value={filter}
          onInput={({ currentTarget }) => setFilter(currentTarget.value)}
        />
        <button type="button" class="quiet" onClick={() => setDevice(undefined)}>Close</button>
      </div>
      <div class="row scroll">
        {names.map((name) => (
          <button
            key={name}
            type="button"
            onClick={() => {
              setDevice(undefined);
              onPick(referenceTo(device, name));
            }}
          >
            {name}
          </button>
        ))}
        {names.length === 0 && <span class="soft">No such point is known yet.</span>}
      </div>
    </div>
  );
}
