// Requests of the gateway that runs in a state directory, through its socket.

import { once } from "node:events";
import { type IncomingMessage, request } from "node:http";
import { dirname, join, resolve } from "node:path";
import { Readable } from "node:stream";
import * as consume from "node:stream/consumers";
import { Snapshots } from "../core/admin/snapshots.ts";
import { attempt } from "../core/base/attempt.ts";
import { messageOf, UserError } from "../core/base/errors.ts";
import { exists } from "../core/base/files.ts";
import { readConfigText } from "../core/gateway/config/load.ts";
import type { GatewayStatus } from "../core/gateway/gateway.ts";
import { STATUS_SOCKET, STORE_FILE } from "../core/gateway/state_directory.ts";
import { ConfigError } from "../core/input/problem.ts";
import { mapAt } from "../core/input/source.ts";
import { readSource } from "../core/input/yaml/read_source.ts";

export class NotRunning extends UserError {}

/** The file is not checked, because the gateway matters most when that is broken, or needs the service's variables. */
export async function stateDirOf(file: string): Promise<string> {
  const text = await readConfigText(file).catch(() => "");
  const { source, problems } = readSource(text, (name) => Deno.env.get(name));
  const { stateDir } = mapAt(source?.value, "gateway");
  const unresolved = problems.filter(({ path }) => path[0] === "gateway" && path[1] === "stateDir");
  if (typeof stateDir === "string" && stateDir !== "" && unresolved.length === 0) {
    return resolve(dirname(file), stateDir);
  }
  const found = (await Snapshots.find(file, text))?.stateDir;
  if (found === undefined && unresolved.length > 0) throw new ConfigError(file, unresolved);
  const usual = resolve(dirname(file), "state");
  if (found === undefined) return usual;
  // A file that now names no directory means the usual one, unless its gateway still runs in the one before.
  const has = (directory: string, name: string): boolean => attempt(() => exists(join(directory, name))) === true;
  const isUsual = source !== undefined && stateDir === undefined && has(usual, STORE_FILE) &&
    !has(found, STATUS_SOCKET);
  return isUsual ? usual : found;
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
