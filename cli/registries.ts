import { DIALECTS } from "../core/dialects/registry.ts";
import type { Registries } from "../core/gateway/config/config.ts";
import { DRIVERS } from "../drivers/registry.ts";
import { SERVICES } from "../services/registry.ts";

/** All that a configuration can name. */
export const REGISTRIES: Registries = { drivers: DRIVERS, services: SERVICES, dialects: DIALECTS };
