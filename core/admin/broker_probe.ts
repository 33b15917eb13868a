// Signs in to the brokers of a draft, and out again. Nothing is published, and the running connection is not disturbed.

import type { Config } from "../gateway/config/config.ts";
import type { Gateway } from "../gateway/gateway.ts";
import { KnownBroker } from "../pipeline/uplink/connect/brokers.ts";
import { Connection } from "../pipeline/uplink/mqtt/connection.ts";
import type { ConnectOptions, Loss } from "../pipeline/uplink/mqtt/connection_types.ts";

export interface BrokerProbe {
  broker: string;
  clientId: string;
  /** Why the broker did not accept the connection, or null if it did. */
  reason: string | null;
}

// The rest of the 23 characters that every broker takes (MQTT 3.1.1, 3.1.3.1) are for the suffix.
const [MAX_STEM_CHARACTERS, PROBE_SUFFIX] = [18, "-test"];

export async function probeBrokers({ uplink: wanted, fingerprints }: Config, gateway: Gateway): Promise<BrokerProbe[]> {
  const { uplink: running, config } = gateway;
  const isConnected = running?.isConnected ?? false;
  const isUnchanged = config.fingerprints?.get("mqtt") === fingerprints.get("mqtt");
  if (isConnected && isUnchanged) {
    return [{ broker: running!.status().broker, clientId: wanted!.clientId, reason: null }];
  }
  // A second connection with the gateway's id would end the first, or discard the session that the broker keeps for it.
  const isIdInUse = config.uplink?.clientId === wanted!.clientId && (isConnected || !config.uplink.cleanSession);
  const clientId = isIdInUse ? wanted!.clientId.slice(0, MAX_STEM_CHARACTERS) + PROBE_SUFFIX : wanted!.clientId;
  const brokers = await KnownBroker.all({ ...wanted!, clientId });
  return await Promise.all(brokers.map(async (broker) => ({
    broker: broker.name,
    clientId,
    reason: await refusalOf(broker),
  })));
}

async function refusalOf(broker: KnownBroker): Promise<string | null> {
  for (;;) {
    const options = broker.options(undefined, true);
    const loss = await signIn(broker, options);
    if (loss === undefined) return null;
    if (!broker.negotiation.failed(options.version, loss, undefined)) return loss.reason;
  }
}

function signIn({ dial }: KnownBroker, options: ConnectOptions): Promise<Loss | undefined> {
  return new Promise((resolve) => {
    const ignore = (): void => {};
    const connection = new Connection(dial, options, new Set(), {
      accepted: () => resolve(signOut()),
      lost: resolve,
      acknowledged: ignore,
      arrived: ignore,
      discarded: ignore,
      writable: ignore,
    });
    const signOut = (): Promise<undefined> => connection.close().then(() => undefined);
  });
}
