import { type Context, Hono } from "hono";
import * as v from "valibot";
import type { Audit } from "../core/admin/audit.ts";
import { Refusal } from "../core/base/errors.ts";
import { quote, suggest } from "../core/base/text.ts";
import { KuraXmlThread } from "../core/dialects/kura/xml_thread.ts";
import type { Gateway } from "../core/gateway/gateway.ts";
import { choice, field, integer } from "../core/input/fields.ts";
import { isRecord } from "../core/input/source.ts";
import { section } from "../core/input/structure.ts";
import { validate } from "../core/input/validate.ts";
import { Metrics } from "../core/pipeline/points/metrics.ts";
import { newMessage } from "../core/pipeline/publish/new_message.ts";
import { expandTokens } from "../core/pipeline/publish/topic.ts";
import { MAX_PAYLOAD_BYTES } from "../core/pipeline/store/message.ts";
import { MESSAGE_STATES } from "../core/pipeline/store/queue/listing.ts";
import { about, queryOf } from "./about.ts";
import { actorOf } from "./auth.ts";
import { readBytes, readJson } from "./input.ts";

// Escapes make a payload longer in JSON.
const MAX_BODY_BYTES = 2 * MAX_PAYLOAD_BYTES;
const PAGE_IDS = 1000;
const MAX_PAGE_IDS = 10_000;

const messageQuery = section({
  state: v.optional(choice(MESSAGE_STATES), "unpublished"),
  topic: v.optional(field("a regular expression", (pattern) => pattern)),
  after: v.optional(integer(0, Number.MAX_SAFE_INTEGER), 0),
  limit: v.optional(integer(1, MAX_PAGE_IDS), PAGE_IDS),
});

const exportQuery = section({ format: v.optional(choice(["jsonl", "csv"]), "jsonl") });

export function messageRoutes(gateway: Gateway, thread: KuraXmlThread, audit: Audit): Hono {
  const { store } = gateway;

  async function append(context: Context, typed: object): Promise<Response> {
    return context.json({ id: await store.append(validate(newMessage, typed, "body"), "now") }, 202);
  }

  /** One for this gateway's own control topics is handed over directly. By way of the store it could arrive stale. */
  async function postXml(context: Context): Promise<Response> {
    const { topic, payload } = await thread.call("messageInXml", await readBytes(context.req.raw, MAX_PAYLOAD_BYTES));
    const { identity, applications, config } = gateway;
    const ownPrefix = `${config.messaging.controlPrefix}/${identity.account}/${identity.id}/`;
    const expanded = expandTokens(topic, identity);
    if (!expanded.startsWith(ownPrefix)) {
      return await append(context, {
        topic,
        payload: gateway.publisher.encode({ ...payload, metrics: Metrics.of(payload.metrics) }),
      });
    }
    const [id, ...levels] = expanded.slice(ownPrefix.length).split("/");
    const receive = applications.get(id)?.receive;
    if (receive === undefined) {
      throw new Refusal("notFound", `There is no device or app ${quote(id)}: ${suggest(id, applications.ids)}`);
    }
    const metrics = Object.fromEntries(payload.metrics.map(({ spec, value }) => [spec.name, value!]));
    await audit.track(
      { actor: actorOf(context), action: "deliver", target: expanded },
      async () => await receive(levels.join("/"), { ...payload, metrics }),
    );
    return context.json({ delivered: true }, 202);
  }

  return new Hono()
    .post(
      "/",
      about("Store a message for the broker", { body: newMessage, takes: "application/xml", status: 202 }),
      async (context) => {
        if (/[/+]xml\b/i.test(context.req.header("content-type") ?? "")) return await postXml(context);
        const body = await readJson(context.req.raw, MAX_BODY_BYTES);
        if (!isRecord(body) || Object.keys(body).length > 20) {
          throw new Refusal(
            "invalid",
            'The body must be one JSON object, such as {"topic": "a/b", "payload": "hello"}.',
          );
        }
        return await append(context, withBinaryPayload(body));
      },
    )
    .get(
      "/",
      about("The ids of stored messages, in pages", { query: messageQuery }),
      async (context) => context.json(await store.search(queryOf(context, messageQuery))),
    )
    .get(
      "/export",
      about("Every stored message, as JSON Lines or CSV", {
        query: exportQuery,
        gives: ["application/jsonl", "text/csv"],
      }),
      async (context) => {
        const { format } = queryOf(context, exportQuery);
        return (await import("../core/admin/backlog_export.ts")).exportBacklog(store, gateway.publisher.shaper, format);
      },
    )
    .post(
      "/set-aside/retry",
      about("Queue again all that was set aside"),
      async (context) => context.json({ count: (await store.settleSetAside("retry")).count }),
    )
    .delete(
      "/set-aside",
      about("Drop all that was set aside"),
      async (context) => context.json({ count: (await store.settleSetAside("drop")).count }),
    );
}

function withBinaryPayload({ payloadBase64, ...body }: Record<string, unknown>): Record<string, unknown> {
  if (payloadBase64 === undefined) return body;
  if ("payload" in body) throw new Refusal("invalid", "The body has both payload and payloadBase64. Remove one.");
  try {
    return { ...body, payload: Uint8Array.fromBase64(payloadBase64 as string) };
  } catch {
    throw new Refusal("invalid", 'payloadBase64: it is not base64. Fix: write text such as "AAEC".');
  }
}
