// The keys that all devices have. A driver's schema spreads these into its own.

import * as v from "valibot";
import type { Endpoint } from "../../base/endpoint.ts";
import {
  choice,
  deadband,
  endpoint,
  ERROR_SUFFIX,
  type Field,
  flag,
  integer,
  MAX_POINTS,
  text,
} from "../../input/fields.ts";
import { namedMap, oneOrList, type RuleContext, section } from "../../input/structure.ts";
import type { ReportSettings } from "../points/report_filter.ts";
import { type PointRules, RULE_ENTRIES } from "../points/rules.ts";
import { STATISTICS } from "../points/summary.ts";
import { type AssetSettings, CHANNEL_TYPES, type ChannelType } from "../publish/asset.ts";
import { qos, topicTemplate } from "../publish/fields.ts";
import type { Delivery } from "../publish/messaging.ts";
import { MAX_PRIORITY, type Qos } from "../store/message.ts";
import { calendarPeriod, intervalsEntry, type IntervalSettings } from "./intervals_entry.ts";

export const DAY_MS = 86_400_000;

/** The keys that the gateway itself reads from a device's entry. */
export interface CommonDeviceKeys extends Delivery {
  port?: string;
  host?: Endpoint;
  /** Only for drivers that offer it. */
  transport?: "tcp" | "udp";
  report?: ReportSettings;
  intervals?: IntervalSettings;
  priority?: number;
  attachPosition?: boolean;
  enabled?: boolean;
  points?: Record<string, PointRules>;
}

const REPORT_ENTRIES = {
  when: v.optional(choice(["poll", "change", "window", "never"]), "poll"),
  everyMs: v.optional(integer(100, DAY_MS)),
  every: v.optional(calendarPeriod),
  stats: v.optional(
    v.pipe(
      oneOrList(choice(STATISTICS, { avg: "mean", average: "mean" }), 12),
      v.transform((all) => [...new Set(all)]),
    ),
  ),
  deadband: v.optional(deadband(), 0),
  minIntervalMs: v.optional(integer(0, DAY_MS), 0),
  heartbeatMs: v.optional(integer(1, DAY_MS)),
};

function checkReport(
  { valid: { when, deadband, minIntervalMs, heartbeatMs }, has, report }: RuleContext<ReportSettings>,
): void {
  if (has("everyMs") && has("every")) report("every", "everyMs is given too", "remove one of them");
  if (when === "window" && !has("everyMs") && !has("every")) {
    report("everyMs", "it is missing", 'add the length of a window, such as "everyMs: 60000"');
  }
  for (const key of ["everyMs", "every", "stats"] as const) {
    if (when && when !== "window" && has(key)) {
      report(key, "it is only for windows", 'write "when: window", or remove it');
    }
  }
  for (const [key, value] of Object.entries({ deadband, minIntervalMs, heartbeatMs }) as ["deadband", number][]) {
    if ((when === "window" || when === "never") && value) {
      report(key, `it does nothing with "when: ${when}"`, "remove it");
    }
  }
  for (const [key, value] of [["deadband", deadband], ["heartbeatMs", heartbeatMs]] as const) {
    if (when === "poll" && value) report(key, "it does nothing while every poll is reported", 'add "when: change"');
  }
  if (heartbeatMs! < minIntervalMs!) report("heartbeatMs", "it is shorter than minIntervalMs", "make it longer");
}

const reportEntry: Field<ReportSettings> = section(REPORT_ENTRIES, checkReport);

/** The `report` of a device whose points are a position. */
export const positionReportEntry: Field<ReportSettings> = section({
  ...REPORT_ENTRIES,
  distanceMetres: v.optional(integer(0, 1_000_000)),
  turnDegrees: v.optional(integer(1, 180)),
}, (context) => {
  checkReport(context);
  for (const key of ["distanceMetres", "turnDegrees"] as const) {
    if (context.has(key) && context.valid.when !== "change") {
      context.report(key, "it says what counts as a change", 'add "when: change"');
    }
  }
});

const metricName = text("the name of a metric", 128);
const perPoint = { noun: "point", maxEntries: MAX_POINTS };
const assetEntry: Field<AssetSettings> = section({
  name: v.optional(text("the asset's name", 256)),
  timestamps: v.optional(choice(["channel", "asset", "none"]), "channel"),
  errors: v.optional(flag(), false),
  rawWrites: v.optional(flag(), false),
  listed: v.optional(flag(), true),
  types: v.optional(namedMap(choice(Object.keys(CHANNEL_TYPES) as ChannelType[]), perPoint)),
  rename: v.optional(namedMap(metricName, perPoint)),
  // A point makes up to four metrics.
  omit: v.optional(oneOrList(metricName, 4 * MAX_POINTS)),
});

interface CommonDeviceEntries {
  driver: Field<unknown>;
  port: v.OptionalSchema<Field<string>, undefined>;
  host: v.OptionalSchema<Field<Endpoint>, undefined>;
  report: v.OptionalSchema<Field<ReportSettings>, undefined>;
  intervals: v.OptionalSchema<Field<IntervalSettings>, undefined>;
  priority: v.OptionalSchema<Field<number>, undefined>;
  attachPosition: v.OptionalSchema<Field<boolean>, undefined>;
  topic: v.OptionalSchema<Field<string>, undefined>;
  qos: v.OptionalSchema<Field<Qos>, undefined>;
  retain: v.OptionalSchema<Field<boolean>, undefined>;
  asset: v.OptionalSchema<Field<AssetSettings>, undefined>;
  enabled: v.OptionalSchema<Field<boolean>, undefined>;
  points: v.OptionalSchema<Field<Record<string, PointRules>>, undefined>;
}

export function commonDeviceEntries(defaultTcpPort: number): CommonDeviceEntries {
  return {
    // Checked before the driver was chosen, and of no use to it.
    driver: v.pipe(v.unknown(), v.transform(() => undefined)),
    port: v.optional(text("the name of an entry under ports", 4096)),
    host: v.optional(endpoint(`192.168.1.20:${defaultTcpPort}`, defaultTcpPort)),
    report: v.optional(reportEntry),
    intervals: v.optional(intervalsEntry),
    priority: v.optional(integer(0, MAX_PRIORITY)),
    attachPosition: v.optional(flag()),
    topic: v.optional(topicTemplate),
    qos: v.optional(qos()),
    retain: v.optional(flag()),
    asset: v.optional(assetEntry),
    enabled: v.optional(flag()),
    // A driver whose points the user declares has more keys for them.
    points: v.optional(pointMap(section({ ...RULE_ENTRIES, deadband: v.optional(deadband()) }))),
  };
}

export function requirePortOrHost(
  { has, report }: Pick<RuleContext<Pick<CommonDeviceKeys, "port" | "host">>, "has" | "report">,
): void {
  if (has("port") && has("host")) {
    report("port", "a device has a port or a host, not both", 'remove one. A TCP port goes in host, as "address:port"');
  } else if (!has("port") && !has("host")) {
    report(undefined, "it says nowhere how the device is reached", 'add "port:" with a name from ports, or "host:"');
  }
}

export function pointMap<Value>(point: Field<Value>): Field<Record<string, Value>> {
  return namedMap(point, {
    noun: "point",
    minEntries: 1,
    maxEntries: MAX_POINTS,
    checkNames(names, report): void {
      const all = new Set(names);
      for (const name of names.filter((name) => all.has(name + ERROR_SUFFIX))) {
        report(name + ERROR_SUFFIX, `this metric gives the reason when ${name} is bad`, "rename one of the two");
      }
    },
  });
}
