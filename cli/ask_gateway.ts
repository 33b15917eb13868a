// Requests of the gateway that runs in a state directory, through its socket.

import { once } from "node:events";
import { type IncomingMessage, request } from "node:http";
import { dirname, join, resolve } from "node:path";
import { Readable } from "node:stream";
import * as consume from "node:stream/consumers";
import { Snapshots } from "../core/admin/snapshots.ts";
import { messageOf, UserError } from "../core/base/errors.ts";
import { readConfigText } from "../core/gateway/config/load.ts";
import type { GatewayStatus } from "../core/gateway/gateway.ts";
import { STATUS_SOCKET } from "../core/gateway/state_directory.ts";
import { mapAt } from "../core/input/source.ts";
import { readSource } from "../core/input/yaml/read_source.ts";

export class NotRunning extends UserError {}

/** The file is not checked, because the gateway matters most when that is broken, or needs the service's variables. */
export async function stateDirOf(file: string): Promise<string> {
  const text = await readConfigText(file).catch(() => "");
  const { stateDir } = mapAt(readSource(text, (name) => Deno.env.get(name)).source?.value, "gateway");
  if (typeof stateDir === "string" && stateDir !== "") return resolve(dirname(file), stateDir);
  return (await Snapshots.find(file, text))?.stateDir ?? resolve(dirname(file), "state");
}

export function askStatus(stateDir: string, timeoutMs = 5000): Promise<GatewayStatus> {
  return askGateway(stateDir, "/", timeoutMs);
}

export async function askGateway<Answer>(
  stateDir: string,
  path: string,
  timeoutMs: number,
  body?: ReadableStream,
): Promise<Answer> {
  return await consume.json(await requestOf(stateDir, path, timeoutMs, body)) as Answer;
}

/** Resolves once the answer begins. A refusal is thrown as a UserError. */
export async function requestOf(
  stateDir: string,
  path: string,
  timeoutMs: number,
  body?: ReadableStream,
): Promise<IncomingMessage> {
  const sent = request({ socketPath: join(stateDir, STATUS_SOCKET), path, method: body ? "POST" : "GET" });
  const timer = setTimeout(() => sent.destroy(Object.assign(new Error(), { code: "ETIMEDOUT" })), timeoutMs);
  if (body === undefined) sent.end();
  else Readable.from(body).pipe(sent);
  const [response] = await once(sent, "response").finally(() => clearTimeout(timer)).catch((error) => {
    if (error.code === "ENOENT" || error.code === "ECONNREFUSED") {
      throw new NotRunning(`No gateway is running in ${stateDir}.`);
    }
    const causes: Record<string, string> = {
      EACCES: "Only the gateway's user, and root, may ask the gateway",
      ETIMEDOUT: "There is no answer from the gateway",
    };
    throw new UserError(`${causes[error.code] ?? `${messageOf(error)}, asking the gateway`} in ${stateDir}.`);
  });
  if (response.statusCode !== 200) throw new UserError(await consume.text(response));
  return response;
}
