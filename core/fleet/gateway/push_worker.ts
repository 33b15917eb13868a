// Unpacking a push and editing YAML take longer than a fast poll's period, so a gateway leaves them to this thread.

import { parentCalls } from "../../base/remote_calls.ts";
import { unpackBundle } from "../push/bundle.ts";
import { changeBack, changeForSite } from "../push/site_text.ts";

const calls = {
  changeForSite: (bundle: Uint8Array, name: string, id: string, ownText: string) =>
    changeForSite(unpackBundle(bundle), name, id, ownText, (variable) => Deno.env.get(variable)),
  changeBack,
};

export type PushCalls = typeof calls;

parentCalls(calls);
