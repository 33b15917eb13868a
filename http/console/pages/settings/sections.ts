// Which page of the settings has which sections of the configuration.

import { tree } from "../../draft/draft.ts";
import type { TreePath } from "../../draft/tree.ts";
import { keyAt } from "../../forms/shape.ts";

export const SECTIONS_BY_PAGE: Record<string, string[]> = {
  devices: ["devices"],
  broker: ["mqtt"],
  ports: ["ports"],
  gateway: ["gateway", "http", "log", "pki"],
  storage: ["history", "store"],
  fleet: ["fleet", "upgrade"],
  apps: ["apps"],
};

/** A section that no other page has, such as that of a new service, is with the servers. */
export function pageOfSection(section: string): string {
  return Object.keys(SECTIONS_BY_PAGE).find((page) => SECTIONS_BY_PAGE[page].includes(section)) ?? "servers";
}

/** The names of the page on which a key can be mended. What no form can show is mended in the file. */
export function pageOfPath(path: TreePath): string[] {
  const entry = path.slice(0, path[0] === "devices" ? 2 : 1);
  if (path.length === 0 || !tree.value || keyAt(tree.value, entry) === undefined) return ["settings", "file"];
  return ["settings", pageOfSection(path[0]), ...entry.slice(1)];
}
