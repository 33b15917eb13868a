import { Hono } from "hono";
import * as v from "valibot";
import { choice, field, integer } from "../core/config/fields.ts";
import { isRecord } from "../core/config/source.ts";
import { section } from "../core/config/structure.ts";
import { Refusal } from "../core/errors.ts";
import type { Gateway } from "../core/gateway.ts";
import { MAX_PAYLOAD_BYTES } from "../core/store/message.ts";
import { newMessage } from "../core/store/new_message.ts";
import { MESSAGE_STATES } from "../core/store/store.ts";
import { validate } from "../core/validate.ts";
import { readJson } from "./input.ts";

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

export function messageRoutes({ store, config }: Gateway): Hono {
  return new Hono()
    .post("/", async (context) => {
      const body = await readJson(context.req.raw, MAX_BODY_BYTES);
      if (!isRecord(body) || Object.keys(body).length > 20) {
        throw new Refusal("invalid", 'The body must be one JSON object, such as {"topic": "a/b", "payload": "hello"}.');
      }
      const { qos = config.messaging.qos, ...message } = validate(newMessage, withBinaryPayload(body), "body");
      return context.json({ id: await store.append({ ...message, qos }, "now") }, 202);
    })
    .get(
      "/",
      async (context) => context.json(await store.search(validate(messageQuery, context.req.query(), "query"))),
    )
    .post("/set-aside/retry", async (context) => context.json({ count: (await store.settleSetAside("retry")).count }))
    .delete("/set-aside", async (context) => context.json({ count: (await store.settleSetAside("drop")).count }));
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
