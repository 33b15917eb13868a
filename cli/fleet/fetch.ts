// Asks one gateway for something, over the connection that it has made itself.

import { Buffer } from "node:buffer";
import { gunzipSync } from "node:zlib";
import { keyIdOf } from "../../core/admin/upgrade/minisign.ts";
import { messageOf, UserError } from "../../core/base/errors.ts";
import { escapeControls } from "../../core/base/text.ts";
import { waitAtMost } from "../../core/base/timing.ts";
import type { FleetClient } from "../../core/fleet/client.ts";
import { type FleetRequest, signedMessage } from "../../core/fleet/order.ts";
import { gatewayTopic } from "../../core/fleet/topics.ts";
import { type Command, parseArguments, readArgument } from "../../core/input/command.ts";
import { name } from "../../core/input/fields.ts";
import { BROKER_OPTIONS, type BrokerOptions, fleetBroker, withClient } from "./broker.ts";
import { Overview } from "./overview.ts";
import { readSecretKey } from "./secret_key.ts";

const MAX_ANSWER_BYTES = 32 * 1024 * 1024;
const SILENCE_MS = 60_000;

export const logs: Command = async (args) => {
  const { options, operands: [id] } = parseArguments(args, { options: [...BROKER_OPTIONS, "key"], operands: ["ID"] });
  const text = gunzipSync(await ask(id, "logs", options), { maxOutputLength: MAX_ANSWER_BYTES }).toString();
  console.log(text.trimEnd().split("\n").map(escapeControls).join("\n"));
};

export const support: Command = async (args) => {
  const { options, operands: [id] } = parseArguments(args, {
    options: [...BROKER_OPTIONS, "key", "out"],
    operands: ["ID"],
  });
  const { out = `sluice-support-${id}.tar.gz` } = options;
  await Deno.writeFile(out, await ask(id, "support", options), { mode: 0o600 }).catch((error) => {
    throw new UserError(`Cannot write ${out}: ${messageOf(error)}. Name another file with --out.`);
  });
  console.log(`Wrote ${out}.`);
};

async function ask(
  typedId: string,
  subject: FleetRequest["subject"],
  options: BrokerOptions & { key?: string },
): Promise<Uint8Array> {
  const [id, broker] = [readArgument("ID", name(), typedId), await fleetBroker(options)];
  const [{ account }, key] = [broker, await readSecretKey(options.key)];
  return await withClient(broker, async (client) => {
    const overview = await new Overview(account).read(client, id);
    // A request holds for one connection of the gateway, so it is made again for the next.
    for (;;) {
      const { online, keyId, group = "", session = "" } = overview.view(id) ?? {};
      if (online === undefined) {
        throw new UserError(`The broker has not heard of ${id}. "sluice fleet status" lists all.`);
      }
      if (!online) throw new UserError(`${id} is offline. "sluice fleet status" has what it last said.`);
      if (keyId !== keyIdOf(key.publicKey)) {
        throw new UserError(`${id} has another key in fleet.publicKey. Use that one.`);
      }
      const request: FleetRequest = {
        format: 1,
        kind: "request",
        account,
        group,
        id,
        session,
        subject,
        requestId: crypto.randomUUID(),
      };
      const hasLeft = new Promise<void>((resolve) => {
        overview.onChange = () => (overview.view(id)?.session !== session || !overview.view(id)?.online) && resolve();
      });
      const answer = await exchange(client, request, signedMessage(request, key.sign), hasLeft);
      if (answer !== undefined) return answer;
    }
  });
}

/** Resolves to nothing if the gateway leaves first. */
async function exchange(
  client: FleetClient,
  { account, id, requestId }: FleetRequest,
  message: Uint8Array,
  hasLeft: Promise<void>,
): Promise<Uint8Array | undefined> {
  const parts: Uint8Array[] = [];
  const end = Promise.withResolvers<Uint8Array | Error | undefined>();
  let [bytes, outcome]: [number, { value: Uint8Array | Error | undefined } | undefined] = [0, undefined];
  await client.subscribe(gatewayTopic(account, id, `reply/${requestId}/+`), ({ topic, payload }) => {
    const index = Number(topic.split("/").at(-1));
    if (index > parts.length) end.resolve(new UserError("A part of the answer has been lost. Try again."));
    else if (payload.length === 0) end.resolve(Buffer.concat(parts));
    else if ((bytes += payload.length) > MAX_ANSWER_BYTES) end.resolve(new UserError("The answer is too long."));
    else parts[index] = payload;
  });
  await client.publish(gatewayTopic(account, id, "request"), message, false);
  const ended = Promise.race([end.promise, client.ended, hasLeft.then(() => undefined)]).then((value) =>
    outcome = { value }
  );
  for (let before = -1; outcome === undefined && bytes > before; await waitAtMost(SILENCE_MS, ended)) before = bytes;
  const { value } = outcome ?? { value: new UserError(`${id} does not answer. Check the broker's access rules.`) };
  if (value instanceof Error) throw value;
  return value;
}
