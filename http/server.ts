import type { Admin } from "../core/admin/admin.ts";
import { attempt } from "../core/base/attempt.ts";
import { type Endpoint, formatEndpoint } from "../core/base/endpoint.ts";
import { CannotListen, messageOf, UserError } from "../core/base/errors.ts";
import { removeIfThere } from "../core/base/files.ts";
import type { Log } from "../core/base/log.ts";
import { waitAtMost } from "../core/base/timing.ts";
import type { Gateway } from "../core/gateway/gateway.ts";
import type { Handler } from "./exchanges.ts";
import { listen, type Listener, PLAIN, STOP_GRACE_MS } from "./listener.ts";
import { answerLocally } from "./local_requests.ts";

export interface AdminServer {
  url: string;
  /** Takes no more requests, and gives those under way a moment to be answered. */
  stop(): Promise<void>;
}

const DEFAULT_ENDPOINT: Endpoint = { hostname: "127.0.0.1", port: 8080 };

/** Returns nothing if no address was asked for and the default is taken, which is no reason to stop reading devices. */
export async function serveAdminApi(gateway: Gateway, handle: Handler, log: Log): Promise<AdminServer | undefined> {
  const { listen: asked, tls } = gateway.config.security ?? {};
  const endpoint = asked ?? DEFAULT_ENDPOINT;
  let listener: Listener;
  try {
    listener = tls === undefined
      ? await listen(endpoint, PLAIN, handle, log)
      : await (await import("./https_listener.ts")).listenSecurely(endpoint, tls, gateway, handle, log);
  } catch (error) {
    if (error instanceof UserError) throw error;
    const isTaken = (error as { code?: string }).code === "EADDRINUSE" || error instanceof Deno.errors.AddrInUse;
    const cause = isTaken ? "another program is listening there" : messageOf(error);
    const message = `Cannot listen on ${formatEndpoint(endpoint)}: ${cause}. Set http.listen to another address.`;
    if (asked !== undefined) throw new CannotListen(message);
    gateway.problems.set("http", `${message} Running without the admin API.`);
    return undefined;
  }
  const url = `${tls ? "https" : "http"}://${formatEndpoint({ hostname: endpoint.hostname, port: listener.port })}`;
  log("info", "http", `listening on ${url}`);
  return { url, stop: listener.shutdown };
}

/** For `sluice status`, which thus works whatever the API's address, certificates and tokens are. It can only read. */
export function serveStatus(path: string, gateway: Gateway, admin: Admin, log: Log): AsyncDisposable | undefined {
  try {
    removeIfThere(path);
    const server = Deno.serve({ path, onListen: () => {} }, (request) => answerLocally(gateway, request, admin));
    Deno.chmodSync(path, 0o600);
    return {
      [Symbol.asyncDispose]: () =>
        waitAtMost(STOP_GRACE_MS, server.shutdown()).then(() => attempt(() => removeIfThere(path))),
    };
  } catch (error) {
    log("warn", "status", `"sluice status" will not work. Cannot listen on ${path}: ${messageOf(error)}`);
  }
}
