import type { Admin } from "../../admin/admin.ts";
import type { FleetSettings } from "../../gateway/config/fleet_entry.ts";
import type { Gateway } from "../../gateway/gateway.ts";
import type { GroupName } from "../topics.ts";

/** What every part of a gateway's membership is given. None of it changes while the membership lasts. */
export interface FleetSurroundings extends Admin, GroupName, Pick<FleetSettings, "publicKey"> {
  gateway: Gateway;
  id: string;
  /** Aborts when the gateway stops, or its section changes. */
  signal: AbortSignal;
}

/** In the audit trail. */
export const FLEET_ACTOR = "fleet";
