import type { Endpoint } from "../../../core/base/endpoint.ts";
import { readArgument, UsageError } from "../../../core/input/command.ts";
import { socketAddress } from "../../../core/pipeline/link/address.ts";
import { createLinks } from "../../../transports/links.ts";
import { localEndpointOf, PLACE_ENTRIES, type PlaceKeys } from "../schema.ts";
import { BacnetSocket } from "../socket.ts";

export const SOCKET_OPTIONS = ["host", "network", "listen", "timeout"] as const;
type SocketKeys = Pick<PlaceKeys, "host" | "network" | "listen" | "timeoutMs">;

export function readSocketKeys(options: Partial<Record<typeof SOCKET_OPTIONS[number], string>>): SocketKeys {
  if (options.network && !options.host) throw new UsageError("--network needs the router's address in --host.");
  return {
    host: readArgument("--host", PLACE_ENTRIES.host, options.host),
    network: readArgument("--network", PLACE_ENTRIES.network, options.network),
    listen: readArgument("--listen", PLACE_ENTRIES.listen, options.listen),
    timeoutMs: readArgument("--timeout", PLACE_ENTRIES.timeoutMs, options.timeout),
  };
}

/** Binds a socket for one piece of work. If the usual port is taken, as by a running gateway, it takes a free one. */
export async function withSocket<Result>(
  keys: SocketKeys,
  work: (socket: BacnetSocket) => Promise<Result>,
): Promise<Result> {
  const local = localEndpointOf(keys);
  let socket = await bind(local);
  if (keys.listen === undefined && local.port !== 0 && await socket.fault() !== undefined) {
    console.error(`Port ${local.port} is in use, so devices that broadcast their answer will not be heard.`);
    socket.link.stop();
    socket = await bind({ ...local, port: 0 });
  }
  return await work(socket).finally(() => socket.link.stop());
}

async function bind(local: Endpoint): Promise<BacnetSocket> {
  const [link] = (await createLinks([socketAddress(local)], () => {})).values();
  return BacnetSocket.on(link);
}
