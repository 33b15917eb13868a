import { Hono, type MiddlewareHandler } from "hono";
import type { Audit } from "../core/admin/audit.ts";
import type { Configuration } from "../core/admin/configuration.ts";
import type { Tokens } from "../core/admin/tokens.ts";
import type { Upgrades } from "../core/admin/upgrade/upgrades.ts";
import { messageOf, Refusal } from "../core/base/errors.ts";
import type { Log } from "../core/base/log.ts";
import { KuraXmlThread } from "../core/dialects/kura/xml_thread.ts";
import type { Gateway } from "../core/gateway/gateway.ts";
import type { JsonSchema } from "../core/input/json_schema.ts";
import { ConfigError, printedProblem } from "../core/input/problem.ts";
import { about } from "./about.ts";
import { alarmRoutes } from "./alarms.ts";
import { appRoutes } from "./apps.ts";
import { actorOf, type Caller, requireToken } from "./auth.ts";
import { compressAnswers } from "./compression.ts";
import { configRoutes } from "./config.ts";
import { deviceRoutes } from "./devices.ts";
import { driverRoutes } from "./drivers.ts";
import type { EventStreams } from "./event_streams.ts";
import { historyRoutes } from "./history.ts";
import { messageRoutes } from "./messages.ts";
import { operationRoutes } from "./operations.ts";
import { pageRoutes } from "./pages.ts";
import { pkiRoutes } from "./pki.ts";
import { portRoutes, type SerialPorts } from "./ports.ts";
import { problem, REFUSAL_STATUS } from "./problem.ts";
import { summaryOf } from "./summary.ts";
import { upgradeRoutes } from "./upgrade.ts";
import { uplinkRoutes } from "./uplink.ts";

export interface AppParts {
  gateway: Gateway;
  configuration: Configuration;
  tokens: Tokens;
  upgrades: Upgrades;
  audit: Audit;
  streams: EventStreams;
  xmlThread: KuraXmlThread;
  loadSerialPorts(): Promise<SerialPorts>;
  configSchema(): Promise<JsonSchema>;
  log: Log;
}

// Messages are data, and the others record themselves, with more detail.
const UNAUDITED = /^\/api\/(messages\/?$|config|drivers|upgrade|devices\/[^/]+\/points\/)/;

/** The admin API, as a function from a Request and its Caller to a Response. */
export function createApp(parts: AppParts): Hono {
  const { gateway, configuration, tokens, audit, streams, xmlThread, configSchema, log } = parts;
  const app = new Hono({ strict: false });
  app.use(async (context, next) => {
    await next();
    // Hono answers HEAD by running the GET and dropping its body, which would keep a stream or a download open.
    if (context.req.method === "HEAD") await context.res.body?.cancel();
    context.res.headers.set("x-content-type-options", "nosniff");
    if (!context.res.headers.has("cache-control")) context.res.headers.set("cache-control", "no-store");
  });
  const consoleFile = async (name: string, request: Request): Promise<Response> =>
    await (await import("./console.ts")).consoleFile(name, request) ?? problem(404, "The console has no such file.");
  app.get("/", ({ req }) => consoleFile("index.html", req.raw));
  app.get("/console/:file", ({ req }) => consoleFile(req.param("file"), req.raw));
  app.get("/healthz", about("200 while the loops make progress"), (context) => {
    if (!gateway.isStalled) return context.json({ status: "ok" });
    return problem(503, "A loop of the gateway has stalled or crashed. See /api/status and the log.");
  });

  app.use("/api/*", requireToken(tokens, log), compressAnswers, auditChanges(audit));
  app.get(
    "/api/status",
    about("The state of every part, each with its reason"),
    (context) => context.json(gateway.status()),
  );
  app.get(
    "/api/summary",
    about("The state of the whole, with no entry for each device"),
    (context) => context.json(summaryOf(gateway, configuration, context.env as Caller)),
  );
  app.route("/api/pages", pageRoutes(gateway));
  app.get(
    "/api/openapi.json",
    about("This document"),
    async (context) => context.json((await import("./openapi.ts")).openApiDocument(app)),
  );
  app.route("/api/devices", deviceRoutes(gateway));
  app.route("/api/upgrade", upgradeRoutes(parts.upgrades));
  app.route("/api/drivers", driverRoutes(gateway, configuration));
  app.get(
    "/api/log",
    about("The latest lines of the log, oldest first"),
    (context) => context.json(log.recent?.() ?? []),
  );
  app.get(
    "/api/support",
    about("An archive for support, with no secrets", { gives: "application/gzip" }),
    async () => (await import("../core/admin/support_archive.ts")).supportArchive(gateway, configuration, audit),
  );
  app.route("/api/alarms", alarmRoutes(gateway));
  app.route("/api/history", historyRoutes(gateway));
  app.route("/api/ports", portRoutes(gateway, streams, parts.loadSerialPorts));
  app.route("/api/apps", appRoutes(gateway));
  app.route("/api/messages", messageRoutes(gateway, xmlThread, audit));
  app.route("/api/uplink", uplinkRoutes(gateway, streams));
  app.route("/api/config", configRoutes(gateway, configuration, xmlThread, configSchema));
  app.route("/api/pki", pkiRoutes(gateway));
  app.route("/api", operationRoutes(gateway, tokens, audit, streams));
  app.delete("/api/store/alarm", about("Clear the store's alarm"), async (context) => {
    await gateway.store.clearAlarm();
    return context.json(gateway.store.status());
  });
  app.get("/api/position", about("The latest fix"), (context) => {
    const position = gateway.position.current();
    return position ? context.json(position) : problem(503, "There is no fix. See the state of the nmea device.");
  });

  app.notFound(({ req: { method, path } }) => {
    const serves = (pattern: string): boolean => new RegExp(`^${pattern.replace(/:\w+/g, "[^/]+")}$`).test(path);
    const methods = app.routes.filter((route) => route.method !== "ALL" && serves(route.path)).map((route) =>
      route.method
    );
    const allow = [...new Set(methods)].join(", ");
    if (allow !== "") return problem(405, `This route takes ${allow}, not ${method}.`, { allow });
    return problem(404, "There is no such route. Start at /api/status.");
  });
  app.onError((error, { req }) => {
    if (error instanceof Refusal) return problem(REFUSAL_STATUS[error.kind], error.message);
    if (error instanceof ConfigError) {
      return problem(400, error.message, {}, { problems: error.problems.map(printedProblem) });
    }
    log("error", "http", `${req.method} ${req.path}: ${error.stack ?? messageOf(error)}`);
    return problem(500, "The gateway failed to handle the request. Its log has the cause.");
  });
  return app;
}

function auditChanges(audit: Audit): MiddlewareHandler {
  return async (context, next) => {
    await next();
    const { req: { method, path }, res: { ok, status } } = context;
    if (method === "GET" || method === "HEAD" || UNAUDITED.test(path)) return;
    const [detail, outcome] = [(context.env as Caller).auditDetail, ok ? "done" : `status ${status}`];
    audit.record({ actor: actorOf(context), action: method, target: path, detail, outcome });
  };
}
