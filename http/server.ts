import { messageOf, UserError } from "../core/errors.ts";
import type { Gateway } from "../core/gateway.ts";
import { type Endpoint, formatEndpoint } from "../core/link/address.ts";
import type { Log } from "../core/log.ts";
import { waitAtMost } from "../core/timing.ts";

export interface AdminServer {
  url: string;
  /** Takes no more requests, and gives those under way a moment to be answered. */
  stop(): Promise<void>;
}

const DEFAULT_ENDPOINT: Endpoint = { hostname: "127.0.0.1", port: 8080 };
const STOP_GRACE_MS = 1500;

/** Returns nothing if no address was asked for and the default is taken, which is no reason to stop reading devices. */
// deno-lint-ignore require-await
export async function serveAdminApi(
  gateway: Gateway,
  handle: (request: Request) => Response | Promise<Response>,
  log: Log,
): Promise<AdminServer | undefined> {
  const listen = gateway.config.security?.listen;
  const endpoint = listen ?? DEFAULT_ENDPOINT;
  let server: Deno.HttpServer<Deno.NetAddr>;
  try {
    server = Deno.serve({ ...endpoint, onListen: () => {} }, (request) => handle(request));
  } catch (error) {
    const cause = error instanceof Deno.errors.AddrInUse ? "another program is listening there" : messageOf(error);
    const message = `Cannot listen on ${formatEndpoint(endpoint)}: ${cause}. Set http.listen to another address.`;
    if (listen !== undefined) throw new UserError(message);
    log("warn", "http", `${message} Running without the admin API.`);
    return undefined;
  }
  const url = `http://${formatEndpoint({ hostname: endpoint.hostname, port: server.addr.port })}`;
  log("info", "http", `listening on ${url}`);
  return { url, stop: () => waitAtMost(STOP_GRACE_MS, server.shutdown()) };
}
