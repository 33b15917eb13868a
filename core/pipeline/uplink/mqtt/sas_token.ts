// Azure IoT Hub's shared access signatures, as its manual gives them under "Control access to IoT Hub".

import { createHmac } from "node:crypto";
import { epochNowMs } from "../../../base/clock.ts";
import type { Broker } from "./broker_url.ts";

export interface SasSettings {
  /** The shared access key, in base64. */
  secret: string;
  /** The name of the hub's policy, if the key is not the device's own. */
  policy?: string;
  lifetimeMs: number;
}

const API_VERSION = "2021-04-12";

/** Returns what makes the user name and a fresh token for each connection. */
export function sasLogin(
  { secret, policy, lifetimeMs }: SasSettings,
  broker: Broker,
  deviceId: string,
): () => { username: string; password: string } {
  // A user name of the usual form names the hub, which need not be the host that is dialled.
  const username = broker.username ?? `${broker.hostname}/${deviceId}/?api-version=${API_VERSION}`;
  const resource = encodeURIComponent(`${username.split("/")[0]}/devices/${deviceId}`);
  return () => {
    const expiry = Math.ceil((epochNowMs() + lifetimeMs) / 1000);
    const signature = createHmac("sha256", Uint8Array.fromBase64(secret)).update(`${resource}\n${expiry}`).digest(
      "base64",
    );
    const name = policy === undefined ? "" : `&skn=${encodeURIComponent(policy)}`;
    const password = `SharedAccessSignature sr=${resource}&sig=${encodeURIComponent(signature)}&se=${expiry}${name}`;
    return { username, password };
  };
}
