// What a gateway keeps retained about itself. Both are JSON, so their keys are a format. Times are epoch milliseconds,
// or null while the gateway's clock cannot be trusted.

import type { OpenProblem } from "../base/open_problems.ts";

export type OrderState = "waiting" | "downloading" | "trial" | "applied" | "skipped" | "failed" | "takenBack";

/** What a gateway has made of the latest push or upgrade that is meant for it. */
export interface OrderProgress {
  serial: number;
  name: string;
  state: OrderState;
  /** Whether the state is that of undoing it. */
  isUndo?: boolean;
  reason?: string;
  bytes?: number;
  totalBytes?: number | null;
}

export function progressOf(
  { serial, name, isUndo }: Pick<OrderProgress, "serial" | "name" | "isUndo">,
  state: OrderState,
  reason?: string,
): OrderProgress {
  return { serial, name, state, isUndo: isUndo || undefined, reason };
}

export interface FleetProblem extends OpenProblem {
  since: number | null;
}

export interface FleetState {
  format: 1;
  id: string;
  group: string;
  online: boolean;
  /** When it came online or stopped. A will cannot know it. */
  since: number | null;
  version: string;
  /** The processor, as builds name it. */
  target: string;
  configVersion: string;
  backlog: number;
  problems: FleetProblem[];
  /** How many are active. */
  alarms: number;
  /** Of the key that it takes orders from. */
  keyId: string;
  /** It differs for each connection, and a request must name it. */
  session: string;
  /** Of the state directory, unless a release before 0.3.0 has made that. */
  stateId?: string;
  /** For the first day of a state directory. */
  stateOrigin?: "fresh" | "restored";
  push?: OrderProgress;
  upgrade?: OrderProgress;
}

/** A will is fixed when the connection is made, so this keeps what was last true, and when. */
export interface LastSeen extends Pick<FleetState, "backlog" | "problems" | "alarms"> {
  sentOn: number | null;
  /** The next is due within this time. */
  nextInMs: number;
}
