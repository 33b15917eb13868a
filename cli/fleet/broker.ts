// The options that lead a command to the fleet's broker.

import { resolve } from "node:path";
import { messageOf, UserError } from "../../core/base/errors.ts";
import { FleetClient } from "../../core/fleet/client.ts";
import { readArgument, UsageError } from "../../core/input/command.ts";
import { name } from "../../core/input/fields.ts";
import { ACCESS_ENTRIES, brokerAccess } from "../../core/pipeline/uplink/access_entry.ts";

export const BROKER_OPTIONS = ["url", "account", "ca", "cert", "cert-key"] as const;
export type BrokerOptions = Partial<Record<typeof BROKER_OPTIONS[number], string>>;

const KEEP_ALIVE_SECONDS = 30;

export interface FleetBroker {
  account: string;
  /** Tries each address once. */
  connect(): Promise<FleetClient>;
}

export async function fleetBroker(options: BrokerOptions): Promise<FleetBroker> {
  const { ca, cert, "cert-key": key = cert } = options;
  const urls = (options.url ?? Deno.env.get("SLUICE_FLEET_URL"))?.split(/,\s*(?=\w+:\/\/)/) ?? [undefined];
  const url = urls.flatMap((each) => readArgument("--url", ACCESS_ENTRIES.url, each));
  const account = readArgument("--account", name(), options.account);
  if ((ca ?? key) !== undefined && url.some(({ isSecure }) => !isSecure)) {
    throw new UsageError("--ca and --cert need a URL that begins with mqtts:// or wss://.");
  }
  const access = await brokerAccess({ url, tls: { ca, cert, key } }, {
    resolvePath: resolve,
    report([, option], cause, fix): never {
      throw new UserError(`--${option === "key" ? "cert-key" : option}: ${cause}. Fix: ${fix}.`);
    },
  });
  return {
    account,
    async connect(): Promise<FleetClient> {
      const login = { clientId: `sluice-${crypto.randomUUID().slice(0, 8)}`, keepAliveSeconds: KEEP_ALIVE_SECONDS };
      const failures: string[] = [];
      for (const broker of access.brokers) {
        const client = await FleetClient.connect({ ...access, ...login }, broker)
          .catch((error) => void failures.push(messageOf(error)));
        if (client !== undefined) return client;
      }
      throw new UserError(`Cannot connect to ${failures.join(", nor to ")}`);
    },
  };
}

/** Closes the connection when the work is done. */
export async function withClient<Result>(
  broker: FleetBroker,
  work: (client: FleetClient) => Promise<Result>,
): Promise<Result> {
  const client = await broker.connect();
  return await work(client).finally(() => client.close());
}
