// Kura's CONF-V1.

import type { ChangeOptions, ChangeOutcome } from "../../admin/change.ts";
import type { Configuration } from "../../admin/configuration.ts";
import { messageOf, Refusal } from "../../base/errors.ts";
import { quote } from "../../base/text.ts";
import { sleep } from "../../base/timing.ts";
import type { Gateway } from "../../gateway/gateway.ts";
import { ConfigError } from "../../input/problem.ts";
import type { Application, KuraRequest } from "../../pipeline/uplink/applications.ts";
import { KuraXmlThread } from "./xml_thread.ts";

export const CONFIG_APPLICATION_ID = "CONF-V1";
const ACTOR = "mqtt";
/** A change that may cut the gateway off has this long to reach a broker. */
const RECONNECTION_TRIAL_MS = 120_000;
// Long enough for a broker that takes the login and then throws the client out.
const STEADY_CONNECTION_MS = 3000;
const CHECK_EVERY_MS = 250;

// Outside the application, which is made anew at each change.
const versionsAwaitingRequest = new WeakMap<Configuration, string>();

export function remoteConfiguration(
  configuration: Configuration,
  gateway: Gateway,
  thread: KuraXmlThread,
  signal: AbortSignal,
): Application {
  const { snapshots, log } = configuration;

  const controlTopic = (): string =>
    [gateway.config.messaging.controlPrefix, gateway.identity.account, gateway.identity.id].join("/");

  /** A broker grants a mistyped topic as readily as the right one, so only a request shows that a new one works. */
  async function confirmOnceConnected(version: string, topicBefore: string): Promise<void> {
    if (controlTopic() !== topicBefore) return void versionsAwaitingRequest.set(configuration, version);
    for (let steadyMs = 0, connections = -1; steadyMs < STEADY_CONNECTION_MS; await sleep(CHECK_EVERY_MS, signal)) {
      const { state, version: running } = configuration.status();
      if (signal.aborted || state !== "trial" || running !== version) return;
      const uplink = gateway.uplink?.status();
      steadyMs = uplink?.connected && gateway.uplink!.hearsCommands && uplink.connections === connections
        ? steadyMs + CHECK_EVERY_MS
        : 0;
      connections = uplink?.connections ?? -1;
    }
    await configuration.confirm("gateway");
  }

  /** The reply follows the change, unless the change takes the connection with it. Then it follows the check. */
  function change(work: (options: ChangeOptions) => Promise<ChangeOutcome>): Promise<undefined> {
    return new Promise((resolve, reject) => {
      const topicBefore = controlTopic();
      let isAnswered = false;
      const beforeReconnecting = async (): Promise<number> => {
        isAnswered = true;
        resolve(undefined);
        await sleep(CHECK_EVERY_MS, signal);
        return RECONNECTION_TRIAL_MS;
      };
      work({ actor: ACTOR, beforeReconnecting }).then(({ version }) =>
        isAnswered ? confirmOnceConnected(version, topicBefore) : resolve(undefined)
      ).catch((error) => {
        if (isAnswered) log("warn", CONFIG_APPLICATION_ID, messageOf(error));
        else reject(error instanceof ConfigError ? new Refusal("invalid", error.message) : error);
      });
    });
  }

  const operations: Record<string, (name: string | undefined, request: KuraRequest) => Promise<string | undefined>> = {
    "GET/configurations": (pid) => thread.call("toXml", gateway.config.text!, pid),
    "PUT/configurations": async (pid, { payload: { body = new Uint8Array() } }) => {
      const edits = await thread.call("editsInXml", body, pid);
      return await change((options) => configuration.apply({ edits }, options));
    },
    "GET/snapshots": async (id) =>
      id === undefined
        ? idList(await snapshots.ids())
        : await thread.call("toXml", await configuration.drafts.snapshotText(readId(id))),
    "EXEC/snapshot": async () => idList([await configuration.takeSnapshot()]),
    "EXEC/rollback": (id) =>
      change((options) => configuration.rollBack(id === undefined ? undefined : readId(id), options)),
  };
  return {
    async answer(request): Promise<string | undefined> {
      const { verb, resource: [resource, name, ...surplus] } = request;
      const { state, version } = configuration.status();
      if (state === "trial" && versionsAwaitingRequest.get(configuration) === version) {
        await configuration.confirm(ACTOR);
      }
      versionsAwaitingRequest.delete(configuration);
      const known = `Use ${Object.keys(operations).join(", ")}.`;
      if (resource === undefined || surplus.length > 0) {
        throw new Refusal("invalid", `The topic has too few or too many levels. ${known}`);
      }
      if (!Object.hasOwn(operations, `${verb}/${resource}`)) {
        throw new Refusal("notFound", `${quote(`${verb}/${resource}`)} is unknown. ${known}`);
      }
      return await operations[`${verb}/${resource}`](name, request);
    },
  };
}

function readId(text: string): number {
  if (/^\d{1,15}$/.test(text)) return Number(text);
  throw new Refusal("invalid", `${quote(text)} is not the id of a snapshot.`);
}

function idList(ids: readonly number[]): string {
  const items = ids.map((id) => `<esf:snapshotIds>${id}</esf:snapshotIds>`).join("");
  return `<?xml version="1.0" encoding="UTF-8"?>\n<esf:snapshot-ids xmlns:esf="http://eurotech.com/esf/2.0">${items}</esf:snapshot-ids>`;
}
