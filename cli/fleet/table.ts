// Gateways in words.

import { ORIGIN_TEXTS } from "../../core/admin/new_state.ts";
import { alignColumns } from "../../core/base/align_columns.ts";
import { describeDuration } from "../../core/base/quantities.ts";
import { counted, escapeControls } from "../../core/base/text.ts";
import type { OrderKind } from "../../core/fleet/topics.ts";
import type { GatewayView } from "./overview.ts";

const MINUTE_MS = 60_000;
const HEADINGS = ["GATEWAY", "GROUP", "STATE", "VERSION", "CONFIGURATION", "BACKLOG", "PUSH", "UPGRADE"];

export function describeFleet(views: readonly GatewayView[]): string {
  const count = (isIt: (view: GatewayView) => boolean): number => views.filter(isIt).length;
  const summary = `${counted(views.length, "gateway")}: ${count(({ online }) => online)} online, ${
    count(({ online }) => !online)
  } offline, ${count(({ problems }) => problems.length > 0)} with problems.`;
  const [headings, ...rows] = alignColumns([HEADINGS, ...views.map(cellsOf)]);
  return [summary, "", headings, ...rows.flatMap((row, index) => [row, ...notesOn(views[index])])].join("\n");
}

/** For one that has changed. */
export function describeGateway(view: GatewayView): string {
  return [cellsOf(view).join("  "), ...notesOn(view)].join("\n");
}

export function describeProgress(view: GatewayView, kind: OrderKind): string {
  if (view.pending.includes(kind)) return "pending";
  const { name, state, isUndo, bytes, totalBytes } = view[kind] ?? {};
  const share = state === "downloading" && totalBytes ? ` ${Math.floor(100 * (bytes ?? 0) / totalBytes)} %` : "";
  return name === undefined
    ? "-"
    : `${name} ${state === "takenBack" ? "taken back" : isUndo ? `going back: ${state}` : state}${share}`;
}

function cellsOf(view: GatewayView): string[] {
  const { id, group = "-", online, since, lastSeen, version = "-", configVersion = "-", backlog = "-" } = view;
  const time = since ? ` for ${ageOf(since)}` : !online && lastSeen ? `, last heard ${ageOf(lastSeen)} ago` : "";
  const cells = [id, group, `${online ? "online" : "offline"}${time}`, version, configVersion, `${backlog}`];
  return [...cells, describeProgress(view, "push"), describeProgress(view, "upgrade")].map(escapeControls);
}

function notesOn({ problems, alarms, stateOrigin, push, upgrade }: GatewayView): string[] {
  const notes = problems.map(({ part, message, since }) =>
    `${part && `${part}: `}${message}${since ? ` (for ${ageOf(since)})` : ""}`
  );
  for (const [kind, { state, reason } = {}] of Object.entries({ push, upgrade })) {
    if (reason !== undefined && state !== "failed") notes.push(`${kind}: ${reason}`);
  }
  if (alarms) notes.push(`${counted(alarms, "alarm")} active`);
  if (stateOrigin === "fresh" || stateOrigin === "restored") notes.push(ORIGIN_TEXTS[stateOrigin]);
  return notes.map((note) => `    ${escapeControls(note)}`);
}

function ageOf(epochMs: number): string {
  const ageMs = Math.max(0, Date.now() - epochMs);
  // A duration is rounded up, which suits a forecast and not an age.
  return describeDuration(ageMs - ageMs % (ageMs < MINUTE_MS ? 1000 : MINUTE_MS));
}
