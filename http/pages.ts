// Long lists, a page at a time, filtered and sorted on the gateway so that a slow link carries only what is shown.

import { type Context, Hono } from "hono";
import * as v from "valibot";
import { formatEndpoint } from "../core/base/endpoint.ts";
import type { Gateway } from "../core/gateway/gateway.ts";
import { choice, field, integer } from "../core/input/fields.ts";
import { section } from "../core/input/structure.ts";
import type { Device } from "../core/pipeline/devices/device.ts";
import type { CommonDeviceKeys } from "../core/pipeline/devices/device_entry.ts";
import type { Point } from "../core/pipeline/points/point.ts";
import { about, queryOf } from "./about.ts";
import type { ListedAlarm, ListPage, PartRow, PartState, PointRow, PointsPage, Urgency } from "./console/answers.ts";

const MAX_ROWS = 200;
const RANKS: Record<Urgency, number> = { error: 0, warning: 1, pending: 2, ok: 3, idle: 4 };
const ALARM_SEVERITIES = { critical: "error", warning: "warning", info: "pending" } as const;
const searchText = field("up to 200 characters", (text) => text.length <= 200 ? text : undefined);
const query = section({
  filter: v.optional(searchText, ""),
  state: v.optional(searchText, ""),
  order: v.optional(choice(["problems", "configured", "name"]), "problems"),
  offset: v.optional(integer(0, 1_000_000), 0),
  limit: v.optional(integer(1, MAX_ROWS), 50),
});

export function pageRoutes(gateway: Gateway): Hono {
  return new Hono()
    .get("/devices", about("A page of the devices", { query }), (context) => {
      const rows = Array.from(gateway.devices.values(), deviceRow);
      return context.json(pageOf(context, rows, partText));
    })
    .get("/devices/:device", about("A device, with a page of its points", { query }), (context) => {
      const device = gateway.device(context.req.param("device"));
      const alarms = new Map(device.alarms().map((alarm) => [alarm.name, alarm]));
      const rows = Array.from(device.points.values(), (point) => pointRow(point, alarms.get(point.spec.name)));
      const { commands, counters } = device.status();
      const intervalPoints = [...device.config.intervals?.points ?? []];
      const page = pageOf(context, rows, ({ description = "" }) => description);
      return context.json(
        { ...page, device: { ...deviceRow(device), commands, counters, intervalPoints } } satisfies PointsPage,
      );
    })
    .get("/links", about("A page of the ports, hosts and services", { query }), (context) => {
      return context.json(pageOf(context, linkRows(gateway), partText));
    })
    .get("/alarms", about("A page of the alarms", { query }), (context) => {
      const rows = gateway.alarms().map((alarm) => ({ name: alarm.name, ...stateOfAlarm(alarm), alarm }));
      return context.json(pageOf(context, rows, ({ alarm }) => `${alarm.device} ${alarm.text}`));
    });
}

/** The filter looks in each row's name and reason, and in what `moreText` gives. */
function pageOf<Row extends PartState & { name: string }>(
  context: Context,
  all: Row[],
  moreText: (row: Row) => string,
): ListPage<Row> {
  const { filter, state, order, offset: asked, limit } = queryOf(context, query);
  const sought = filter.trim().toLowerCase();
  const states: Record<string, number> = {};
  for (const row of all) states[row.state] = (states[row.state] ?? 0) + 1;
  const matching = all.filter((row) =>
    (state === "" || row.state === state) &&
    (sought === "" || `${row.name} ${row.reason ?? ""} ${moreText(row)}`.toLowerCase().includes(sought))
  );
  if (order === "problems") matching.sort((a, b) => RANKS[a.severity] - RANKS[b.severity]);
  if (order === "name") {
    const { compare } = new Intl.Collator("en", { numeric: true });
    matching.sort((a, b) => compare(a.name, b.name));
  }
  // A list that has shrunk shows its last page.
  const offset = asked < matching.length ? asked : Math.max(0, Math.ceil(matching.length / limit) - 1) * limit;
  return { rows: matching.slice(offset, offset + limit), offset, matching: matching.length, states };
}

function partText({ kind, place = "" }: PartRow): string {
  return `${kind} ${place}`;
}

function deviceRow({ name, condition, config: { driverName, address, settings } }: Device): PartRow {
  // A bound socket is the gateway's own end, which says nothing about the device.
  const { host } = settings as CommonDeviceKeys;
  const place = address?.kind === "socket" ? host ? formatEndpoint(host) : "the local network" : address?.name;
  return { name, ...condition, kind: driverName, place };
}

function linkRows(gateway: Gateway): PartRow[] {
  const ports = Object.entries(gateway.portStatuses()).map(([name, { state, severity, reason, path }]) => (
    { name, state, severity, reason, kind: "port", place: path }
  ));
  const hosts = [...gateway.links.values()].filter(({ address }) => address.kind !== "port")
    .map(({ address, condition }) => ({ name: address.name, ...condition.report(), kind: address.kind }));
  const services = [...gateway.services].filter(([name]) => name !== "apps").map(([name, service]) => {
    const { state = "running", severity = "ok", reason = null, listen } = service.status() as
      & Partial<PartState>
      & { listen?: string };
    const [problem] = service.problems?.() ?? [];
    const doubt = severity === "ok" && problem !== undefined && { severity: "warning" as const, reason: problem };
    return { name, state, severity, reason, ...doubt, kind: "service", place: listen };
  });
  return [...ports, ...hosts, ...services];
}

function stateOfAlarm({ active, acknowledged, severity, reason }: ListedAlarm): PartState {
  if (!active) return { state: "clear", severity: "ok", reason: reason ?? null };
  const state = acknowledged ? "acknowledged" : "active";
  return { state, severity: ALARM_SEVERITIES[severity], reason: reason ?? null };
}

export function pointRow({ spec, value, quality, reason, timeMs }: Point, alarm?: ListedAlarm): PointRow {
  const { name, type, unit, description, writable, isReleasable, min, max, names } = spec;
  const own: PartState = { state: quality, severity: quality === "good" ? "ok" : "error", reason };
  return {
    name,
    ...alarm?.active ? { ...stateOfAlarm(alarm), reason } : own,
    type,
    value: typeof value === "bigint" ? `${value}` : value,
    time: timeMs,
    unit,
    description,
    writable,
    ...writable && { releasable: isReleasable, min, max, choices: names && [...new Set(names.byValue.values())] },
    alarm,
  };
}
