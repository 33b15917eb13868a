import { Backoff } from "../../core/base/backoff.ts";
import { Condition } from "../../core/base/condition.ts";
import { type Endpoint, formatEndpoint } from "../../core/base/endpoint.ts";
import { CannotListen, messageOf } from "../../core/base/errors.ts";
import type { Log } from "../../core/base/log.ts";
import { RemoteWorker } from "../../core/base/remote_calls.ts";
import { sleep, waitAtMost } from "../../core/base/timing.ts";
import { instanceSettings } from "../../core/gateway/config/pki_instances.ts";
import type { Gateway, RunningService } from "../../core/gateway/gateway.ts";
import type { Service } from "../../core/gateway/service.ts";
import { acceptOverruled } from "../../core/pipeline/devices/driver.ts";
import { type HasPki, LiveInstance } from "../../core/pki/live_instance.ts";
import type { Activity, GatewayCalls, ServerCalls } from "./messages.ts";
import { ReadingFeed } from "./reading_feed.ts";
import { opcuaSchema, type OpcuaSettings, opcuaSettings, type TypedOpcua } from "./schema.ts";

// In a build, the worker is a bundle of its own, laid out as node-opcua expects to find its files.
const WORKER_FILE = import.meta.url.endsWith(".ts") ? "./opcua_worker.ts" : "./opcua/dist/opcua_worker.js";
const STOP_GRACE_MS = 1500;
const PROBLEM_PART = "opcua server";

/** Serves live points over OPC UA. */
export const opcuaServer: Service<OpcuaSettings, TypedOpcua> = {
  title: "the OPC UA server",
  schema: opcuaSchema,
  liveKeys: ["users"],
  load: (typed) => Promise.resolve(opcuaSettings(typed)),
  async start(settings, gateway, log): Promise<RunningService<OpcuaSettings>> {
    const listen = claim(settings.listen);
    const pki = await LiveInstance.open(instanceSettings(settings.pki, gateway.config), gateway.problems, log);
    return new OpcuaService({ ...settings, listen }, gateway, pki, log);
  },
};

/** Keeps a server running in a worker, so that neither its slow start nor its failure holds up the devices. */
class OpcuaService implements RunningService<OpcuaSettings>, HasPki {
  readonly #condition: Condition<"starting" | "serving" | "failed">;
  readonly #stopping = new AbortController();
  readonly #running: Promise<void>;
  #activity: Activity = { sessions: 0, counters: { refusals: 0, writes: 0 } };
  #endTurn: () => void = () => {};
  #followChange: () => void = () => {};

  constructor(
    public settings: OpcuaSettings,
    readonly gateway: Gateway,
    readonly pki: LiveInstance,
    readonly log: Log,
  ) {
    const severities = { starting: "pending", serving: "ok", failed: "error" } as const;
    this.#condition = new Condition<keyof typeof severities>("opcua", severities, "starting", () => {});
    // Clients have to connect again, since they must trust the new certificate.
    pki.events.on("renewed", () => this.#endTurn());
    if (settings.securityModes.includes("None") && settings.anonymous !== "off") {
      log("warn", "opcua", `anyone who reaches the port may ${settings.anonymous}, with no certificate or password`);
    }
    this.#running = this.#run();
  }

  update({ users }: OpcuaSettings): Promise<void> {
    this.settings = { ...this.settings, users };
    this.#followChange();
    return Promise.resolve();
  }

  status(): object {
    const listen = formatEndpoint(this.settings.listen);
    return { ...this.#condition.report(), listen, ...this.#activity, ...this.pki.status() };
  }

  async stop(): Promise<void> {
    this.#stopping.abort();
    this.#endTurn();
    await Promise.all([this.#running, this.pki.close()]);
    this.gateway.problems.set(PROBLEM_PART);
  }

  async #run(): Promise<void> {
    const { signal } = this.#stopping;
    const backoff = new Backoff(2000, 60_000);
    while (!signal.aborted) {
      try {
        await this.#serveOneTurn();
        backoff.reset();
        this.#condition.set("starting");
      } catch (error) {
        this.#condition.set("failed", messageOf(error));
        this.gateway.problems.set(PROBLEM_PART, `it failed, and will be started again: ${messageOf(error)}`);
        await sleep(backoff.nextDelayMs(), signal);
      }
    }
  }

  async #serveOneTurn(): Promise<void> {
    const { settings, gateway, pki } = this;
    const turnEnded = new Promise<void>((resolve) => this.#endTurn = resolve);
    using feed = new ReadingFeed(gateway);
    const calls: GatewayCalls = {
      write: (device, point, value, actor) => gateway.device(device).write(point, value, actor).catch(acceptOverruled),
      log: (level, message) => this.log(level, "opcua", message),
      report: (activity) => this.#activity = activity,
    };
    const worker = new RemoteWorker<ServerCalls>(new URL(WORKER_FILE, import.meta.url), calls);
    // A server that has missed a batch or a change would serve what is no longer true, so it is replaced.
    const fail = (error: Error): void => worker.close(error);
    const setUsers = (): Promise<void> => worker.call("setUsers", this.settings.users).catch(fail);
    this.#followChange = () => {
      feed.followDevices();
      if (this.#condition.state === "serving") setUsers();
    };
    const serve = async (): Promise<never> => {
      await worker.call("start", { settings, instance: pki.settings, identity: pki.identity, devices: feed.layouts });
      await feed.start((readings, devices) => worker.call("update", readings, devices).catch(fail));
      this.#condition.set("serving");
      setUsers();
      gateway.problems.set(PROBLEM_PART);
      this.log("info", "opcua", `serving on opc.tcp://${formatEndpoint(settings.listen)}`);
      throw await worker.ended;
    };
    try {
      await Promise.race([serve(), turnEnded]);
      if (this.#condition.state === "serving") await waitAtMost(STOP_GRACE_MS, worker.call("stop").catch(() => {}));
    } finally {
      this.#followChange = () => {};
      worker.close();
      this.#activity = { ...this.#activity, sessions: 0 };
    }
  }
}

/** The server listens only seconds later, and an address that cannot be had should stop the start. */
function claim(endpoint: Endpoint): Endpoint {
  try {
    const listener = Deno.listen(endpoint);
    const { port } = listener.addr;
    listener.close();
    return { ...endpoint, port };
  } catch (error) {
    const cause = error instanceof Deno.errors.AddrInUse ? "another program is listening there" : messageOf(error);
    throw new CannotListen(
      `Cannot listen on ${formatEndpoint(endpoint)}: ${cause}. Set opcua.listen to another address.`,
    );
  }
}
