// Answers "sluice fleet logs" and "support". An answer is a run of messages, and an empty one ends it.

import { logText, supportArchive } from "../../admin/support_archive.ts";
import { messageOf, Refusal } from "../../base/errors.ts";
import { Mutex } from "../../base/mutex.ts";
import type { FleetClient } from "../client.ts";
import { type FleetRequest, readSigned } from "../order.ts";
import { PART_BYTES } from "../retained_files.ts";
import { gatewayTopic } from "../topics.ts";
import { FLEET_ACTOR, type FleetSurroundings } from "./surroundings.ts";

const MAX_WAITING_REQUESTS = 4;

/** For one connection. */
export function answerRequests(client: FleetClient, session: string, surroundings: FleetSurroundings): Promise<void> {
  const { account, group, id, publicKey, gateway, audit } = surroundings;
  const [answered, oneAtATime] = [new Set<string>(), new Mutex(MAX_WAITING_REQUESTS)];
  const take = async (payload: Uint8Array): Promise<void> => {
    const request = readSigned(payload, publicKey, { account, group, kind: "request" });
    if (request.id !== id || request.session !== session || answered.has(request.requestId)) {
      throw new Refusal("invalid", "it was made for another gateway or connection, or has come before");
    }
    answered.add(request.requestId);
    const entry = { actor: FLEET_ACTOR, action: "fetch", target: request.subject };
    await oneAtATime.run(() => audit.track(entry, () => answer(client, request, surroundings)));
  };
  return client.subscribe(gatewayTopic(account, id, "request"), ({ payload }) => {
    take(payload).catch((error) => gateway.log("warn", "fleet", `a request is not answered: ${messageOf(error)}`));
  });
}

async function answer(client: FleetClient, request: FleetRequest, surroundings: FleetSurroundings): Promise<void> {
  const { account, id, gateway, configuration, audit } = surroundings;
  const response = request.subject === "support"
    ? supportArchive(gateway, configuration, audit)
    : new Response(new Blob([logText(gateway)]).stream().pipeThrough(new CompressionStream("gzip")));
  const bytes = await response.bytes();
  const count = Math.ceil(bytes.length / PART_BYTES);
  for (let index = 0; index <= count; index++) {
    const part = bytes.subarray(index * PART_BYTES, (index + 1) * PART_BYTES);
    await client.publish(gatewayTopic(account, id, `reply/${request.requestId}/${index}`), part, false);
  }
}
