// What the API gives the console. Both sides are checked against these types, so they import nothing.

export type Urgency = "ok" | "idle" | "pending" | "warning" | "error";

export interface PartState {
  state: string;
  severity: Urgency;
  reason: string | null;
}

export interface ListedProblem {
  part: string;
  message: string;
}

export interface ListedAlarm {
  device: string;
  name: string;
  active: boolean;
  acknowledged: boolean;
  since: number | null;
  clockUnset?: boolean;
  severity: "info" | "warning" | "critical";
  text: string;
  reason?: string;
}

export interface ByteCounts {
  sentBytes: number;
  receivedBytes: number;
}

export interface UplinkSummary extends PartState {
  broker?: string;
  confirmed?: number;
  traffic?: { today: ByteCounts; month: ByteCounts };
  budget?: { bytesPerMonth: number; usedBytes: number; action: "none" | "thinning" | "holding" } | null;
}

/** Its size does not grow with the number of devices. */
export interface GatewaySummary {
  version: string;
  gateway: { account: string; id: string };
  time: number;
  timeZone: string;
  uptimeMs: number;
  /** What the caller's token may do. */
  access: "admin" | "readonly";
  /** The thumbprint of the certificate that the caller has shown, if the API asks for one. */
  clientCertificate?: string;
  problems: ListedProblem[];
  /** The gravest of the active alarms, and how many there are in all. */
  alarms: { gravest: ListedAlarm[]; active: number; unacknowledged: number };
  /** `filesVersion` changes with the point lists, as `version` does with the file. */
  config: PartState & { version: string; filesVersion: string; trialEndsInMs?: number };
  uplink: UplinkSummary;
  store: PartState & {
    alarm: string | null;
    messages: number;
    setAside: number;
    diskBytes: number;
    refused: number;
    dropped: number;
  };
  /** `firstTopic` is where the first device's readings go. */
  devices: { count: number; online: number; disabled: number; firstTopic?: string };
  hasHistory: boolean;
}

/** Part of a list that has been filtered and sorted. */
export interface ListPage<Row> {
  rows: Row[];
  offset: number;
  /** How many rows pass the filter. */
  matching: number;
  /** How many rows of the whole list have each state. */
  states: Record<string, number>;
}

export interface PartRow extends PartState {
  name: string;
  /** A device's driver, or else "service" or the kind of a link, such as "port". */
  kind: string;
  /** The port, the address or the path. */
  place?: string;
}

export interface PointRow extends PartState {
  name: string;
  type: string;
  /** An integer too long for a double is given as text. */
  value: number | boolean | string | null;
  time: number;
  unit?: string;
  description?: string;
  writable: boolean;
  releasable?: boolean;
  min?: number;
  max?: number;
  /** The names of its values, for a point with a map. */
  choices?: string[];
  alarm?: ListedAlarm;
}

export interface PointsPage extends ListPage<PointRow> {
  device: PartRow & { commands: string[]; counters: Record<string, number>; intervalPoints: string[] };
}

export interface DraftProblem {
  path: string[];
  /** A point list, by its name beside the configuration. */
  file?: string;
  line: number;
  column: number;
  cause: string;
  fix?: string;
}

export interface DraftReview {
  problems: DraftProblem[];
  /** The rest is there only if there is no problem. */
  changes?: { key: string; from?: string; to?: string }[];
  restarts?: { added: string[]; changed: string[]; removed: string[] };
  warnings?: ListedProblem[];
  /** For each device that would start or restart, how many points it would have, unless it finds them as it runs. */
  pointCounts?: Record<string, number>;
}
