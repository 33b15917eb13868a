import { Buffer } from "node:buffer";
import { once } from "node:events";
import { request } from "node:http";
import { dirname, join, resolve } from "node:path";
import { History } from "../core/admin/history.ts";
import { alignColumns } from "../core/align_columns.ts";
import { readConfigText } from "../core/config/load.ts";
import { readSource } from "../core/config/read_source.ts";
import { messageOf, UserError } from "../core/errors.ts";
import type { GatewayStatus } from "../core/gateway.ts";
import { STATUS_SOCKET } from "../core/state_directory.ts";
import { escapeControls } from "../core/text.ts";
import { type Command, parseArguments, UsageError } from "./command.ts";

const TIMEOUT_MS = 5000;

export const status: Command = async (args) => {
  const { options: { config }, flags } = parseArguments(args, { options: ["config"], flags: ["json"] });
  if (config === undefined) throw new UsageError("--config FILE is missing.");
  const status = await ask(await stateDirOf(config));
  console.log(flags.has("json") ? JSON.stringify(status, null, 2) : describe(status));
};

/** The file is not checked, because the status matters most when it is broken, or needs the service's variables. */
async function stateDirOf(file: string): Promise<string> {
  const text = await readConfigText(file).catch(() => "");
  const { gateway } = (readSource(text, (name) => Deno.env.get(name)).source?.value ?? {}) as {
    gateway?: { stateDir?: unknown };
  };
  if (typeof gateway?.stateDir === "string" && gateway.stateDir !== "") return resolve(dirname(file), gateway.stateDir);
  return (await History.find(file, text))?.stateDir ?? resolve(dirname(file), "state");
}

async function ask(stateDir: string): Promise<GatewayStatus> {
  try {
    const [response] = await once(
      request({ socketPath: join(stateDir, STATUS_SOCKET), signal: AbortSignal.timeout(TIMEOUT_MS) }).end(),
      "response",
    );
    return JSON.parse(Buffer.concat(await Array.fromAsync(response)).toString());
  } catch (error) {
    const causes: Record<string, string> = {
      ENOENT: "No gateway is running",
      ECONNREFUSED: "No gateway is running",
      EACCES: "Only the gateway's user, and root, may ask the gateway",
      ABORT_ERR: "There is no answer from the gateway",
    };
    throw new UserError(
      `${causes[(error as { code?: string }).code ?? ""] ?? `${messageOf(error)}, asking the gateway`} in ${stateDir}.`,
    );
  }
}

function describe(status: GatewayStatus): string {
  const { version, gateway, uptimeMs, uplink, store, config } = status;
  const { broker = "", confirmed = 0 } = uplink as { broker?: string; confirmed?: number };
  const rows: [part: string, report: { state?: string; reason?: string | null }, facts: string][] = [
    ["broker", uplink, broker && `${broker}, ${confirmed} delivered`],
    [
      "store",
      store,
      `${store.messages} waiting, ${store.setAside} set aside, ${store.refused} refused, ${store.dropped} dropped`,
    ],
    [
      "configuration",
      config!,
      config?.trialEndsInMs === undefined ? "" : `${Math.ceil(config.trialEndsInMs / 1000)} s left`,
    ],
  ];
  if (store.alarm !== null) rows.push(["store", { state: "ALARM", reason: store.alarm }, ""]);
  for (const [name, port] of Object.entries(status.ports)) rows.push([`port ${name}`, port, port.path ?? ""]);
  for (const [name, host] of Object.entries(status.hosts)) rows.push([`host ${name}`, host, ""]);
  for (const [name, device] of Object.entries(status.devices)) rows.push([`device ${name}`, device, device.driver]);
  for (const [name, service] of Object.entries(status.services)) {
    rows.push([name, service, (service as { warnings?: string[] }).warnings?.join(" ") ?? ""]);
  }
  const minutes = Math.floor(uptimeMs / 60_000);
  const table = rows.map(([part, { state = "running", reason }, facts]) =>
    [part, state, [facts, reason].filter(Boolean).join("; ")].map(escapeControls)
  );
  return `Sluice ${version}, ${gateway.account}/${gateway.id}, up ${Math.floor(minutes / 60)} h ${
    minutes % 60
  } min\n\n${alignColumns(table).join("\n")}`;
}
