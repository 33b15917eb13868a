// The sections that say who may reach the gateway.

import * as v from "valibot";
import { type Endpoint, isLoopback } from "../link/address.ts";
import { endpoint, flag } from "./fields.ts";
import type { LoadContext } from "./load_context.ts";
import type { Sections } from "./schema.ts";
import { section } from "./structure.ts";

export interface SecuritySettings {
  /** Of the admin API. Absent if the file does not say. */
  listen?: Endpoint;
}

export const httpEntry = section({
  listen: v.optional(endpoint("127.0.0.1:8080", 8080, 0)),
  allowUnencrypted: v.optional(flag(), false),
}, ({ valid: { listen, allowUnencrypted }, report }) => {
  if (listen === undefined || isLoopback(listen) || allowUnencrypted !== false) return;
  report(
    "listen",
    "beyond loopback, the admin token would cross the network unencrypted",
    'listen on 127.0.0.1, or on a network that you trust add "allowUnencrypted: true"',
  );
});

/** `context` is at the top of the file. */
export function securitySettings({ http }: Sections, _context: LoadContext): Promise<SecuritySettings> {
  return Promise.resolve({ listen: http.listen });
}
