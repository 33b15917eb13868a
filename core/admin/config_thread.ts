import { OnDemandWorker } from "../on_demand_worker.ts";
import { workerUrl } from "../remote_calls.ts";
import type { ConfigCalls } from "./config_worker.ts";

const LIMITS = { idleMs: 10_000, maxOpenCalls: 16, busyMessage: "Too many such requests are waiting. Try again." };

/** The worker for YAML and XML. */
export class ConfigThread extends OnDemandWorker<ConfigCalls> {
  constructor() {
    super(workerUrl("config_worker", import.meta.url), LIMITS);
  }
}
