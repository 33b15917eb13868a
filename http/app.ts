import { Hono } from "hono";
import { messageOf, Refusal } from "../core/errors.ts";
import type { Gateway } from "../core/gateway.ts";
import type { Log } from "../core/log.ts";
import { requireToken } from "./auth.ts";
import { deviceRoutes } from "./devices.ts";
import type { EventStreams } from "./event_streams.ts";
import { messageRoutes } from "./messages.ts";
import { pkiRoutes } from "./pki.ts";
import { problem, REFUSAL_STATUS } from "./problem.ts";
import { uplinkRoutes } from "./uplink.ts";

/** The admin API, as a function from a Request to a Response. */
export function createApp(gateway: Gateway, token: string, streams: EventStreams, log: Log): Hono {
  const app = new Hono({ strict: false });
  app.get("/healthz", (context) => {
    if (!gateway.isStalled) return context.json({ status: "ok" });
    return problem(503, "A loop of the gateway has stalled or crashed. See /api/status and the log.");
  });
  app.use("/api/*", requireToken(token));
  app.get("/api/status", (context) => context.json(gateway.status()));
  app.route("/api/pki", pkiRoutes(gateway));
  app.route("/api/devices", deviceRoutes(gateway));
  app.route("/api/messages", messageRoutes(gateway));
  app.route("/api/uplink", uplinkRoutes(gateway, streams));
  app.delete("/api/store/alarm", async (context) => {
    await gateway.store.clearAlarm();
    return context.json(gateway.store.status());
  });
  app.get("/api/position", (context) => {
    const position = gateway.position.current();
    return position ? context.json(position) : problem(503, "There is no fix. See the state of the nmea device.");
  });

  app.notFound(({ req: { method, path } }) => {
    const serves = (pattern: string): boolean => new RegExp(`^${pattern.replace(/:\w+/g, "[^/]+")}$`).test(path);
    const allow = app.routes.filter((route) => route.method !== "ALL" && serves(route.path))
      .map((route) => route.method).join(", ");
    if (allow !== "") return problem(405, `This route takes ${allow}, not ${method}.`, { allow });
    return problem(404, "There is no such route. Start at /api/status.");
  });
  app.onError((error, { req }) => {
    if (error instanceof Refusal) return problem(REFUSAL_STATUS[error.kind], error.message);
    log("error", "http", `${req.method} ${req.path}: ${error.stack ?? messageOf(error)}`);
    return problem(500, "The gateway failed to handle the request. Its log has the cause.");
  });
  return app;
}
