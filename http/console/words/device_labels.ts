// The labels of the keys that devices and points of many drivers have.

import type { KeyLabel } from "./key_label.ts";

export const DEVICE_LABELS: Record<string, KeyLabel> = {
  devices: { name: "Devices", noun: "device" },
  driver: { name: "Kind of device" },
  port: { name: "Serial port" },
  host: { name: "Network address", help: "An IP address or a host name. A port may follow after a colon." },
  everyMs: { name: "Read every" },
  timeoutMs: { name: "Wait for an answer" },
  retries: { name: "Further attempts", help: "After a request that got no valid answer" },
  enabled: { name: "Switched on", usual: "true" },
  priority: { name: "Priority of its messages", help: "0 goes first.", usual: "7" },
  attachPosition: { name: "Add the position to its messages", usual: "false" },

  report: { name: "Sending", isGroup: true, first: ["when", "everyMs", "deadband", "heartbeatMs"] },
  when: {
    name: "Send",
    choices: { poll: "Every reading", change: "Changes", window: "A summary of each window", never: "No readings" },
  },
  "report.everyMs": { name: "Length of a window", help: "For summaries" },
  every: { name: "Calendar period", help: "In the place of a length", choices: { day: "A day", month: "A month" } },
  stats: {
    name: "In each summary",
    usual: "least, greatest and mean",
    choices: { min: "Least", max: "Greatest", mean: "Mean", first: "First", last: "Last", count: "Count" },
  },
  deadband: { name: "Smallest change to send", help: "When changes are sent" },
  "report.minIntervalMs": { name: "Send at most every" },
  heartbeatMs: { name: "Send at least every", help: "When changes are sent" },
  distanceMetres: { name: "Send after moving", unit: "m" },
  turnDegrees: { name: "Send after turning", unit: "°" },

  intervals: {
    name: "Intervals",
    help: "One record of a counter's rise for each quarter of an hour, day or month",
    first: ["points", "everyMs", "every"],
  },
  "intervals.everyMs": { name: "Length of an interval", help: "It must divide a day, as 15 min does." },
  "intervals.points": { name: "Counters", help: "Points that only rise, such as energy" },
  wrapAt: { name: "Counters start again at", help: "Only if neither their type nor their device tells" },

  asset: { name: "Kura asset", help: "Messages as Kura's wire assets send them", first: ["name", "timestamps"] },
  "asset.name": { name: "Asset name", usual: "the device's" },
  timestamps: { name: "Timestamps", choices: { channel: "For each channel", asset: "One for all", none: "None" } },
  errors: { name: "Send errors" },
  rawWrites: { name: "Writes are unscaled" },
  listed: { name: "List it among the assets" },
  types: { name: "Channel types", noun: "point" },
  rename: { name: "Metric names", noun: "point" },
  omit: { name: "Metrics to leave out" },

  columns: { name: "Meanings of the list's columns", noun: "heading" },
  values: { name: "Meanings of the list's cells", noun: "cell" },
  sheet: { name: "Sheet of the list" },
  codePage: { name: "Code page of its file", help: "For a file that is not Unicode" },

  points: { name: "Points", noun: "point", first: ["type", "unit", "min", "max", "decimals"] },
  type: { name: "Type" },
  unit: { name: "Unit" },
  writable: { name: "May be written", usual: "false" },
  min: { name: "Lowest valid value" },
  max: { name: "Highest valid value" },
  decimals: { name: "Decimals", help: "Readings are rounded to this many." },
  map: { name: "Names for values", noun: "value" },
  description: { name: "Description" },
  kind: {
    name: "Kind of number",
    choices: { counter: "A counter, which only rises", total: "A total, which may fall", level: "A level" },
  },
  deviceClass: { name: "What it measures", help: "Where its unit does not tell" },
  "points.everyMs": { name: "Read every", usual: "as the device" },
};
