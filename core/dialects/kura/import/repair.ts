// Takes out of a draft what the configuration check refuses.

import type { Problem } from "../../../input/problem.ts";
import { type ImportDraft, PLACEHOLDER_IDENTITY, type Section } from "./reader.ts";

/**
 * Returns what it has done, or nothing if that part has already gone. A point or a device goes whole, since a default
 * in the place of one of its keys could send a write elsewhere.
 */
export function repair(draft: ImportDraft, { path }: Problem): string | undefined {
  const [section, name, key, point] = path.map(String);
  const remove = (from: unknown, key: string, what: string): string | undefined => {
    if ((from as Section | undefined)?.[key] === undefined) return undefined;
    delete (from as Section)[key];
    return `${what} is left out`;
  };
  if (section === "gateway") {
    const placeholder = (PLACEHOLDER_IDENTITY as Section)[name];
    if (draft.gateway[name] === placeholder) return undefined;
    draft.gateway[name] = placeholder;
    return `${placeholder} stands in for gateway.${name}`;
  }
  if (section === "mqtt" && (name === undefined || name === "url")) return remove(draft, "mqtt", "the mqtt section");
  if (section === "mqtt" || section === "store") return remove(draft[section], name, `${section}.${name}`);
  if (section === "ports") return remove(draft.ports, name, `the port ${name}`);
  const device = draft.devices[name];
  if (device === undefined) return undefined;
  if (key === "points" && point !== undefined) return remove(device.points, point, `the point ${point} of ${name}`);
  if (!["topic", "qos"].includes(key) || device.driver !== "modbus") {
    return remove(draft.devices, name, `the device ${name}`);
  }
  Object.assign(device, { topic: undefined, qos: undefined, report: { when: "never" } });
  return `the device ${name} sends nothing`;
}
