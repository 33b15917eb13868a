import { Hono } from "hono";
import * as v from "valibot";
import { choice, field, integer } from "../core/config/fields.ts";
import { advice } from "../core/config/problem.ts";
import { isRecord } from "../core/config/source.ts";
import { section } from "../core/config/structure.ts";
import { Refusal } from "../core/errors.ts";
import type { Gateway } from "../core/gateway.ts";
import { DEFAULT_PRIORITY, MAX_PAYLOAD_BYTES, MAX_PRIORITY } from "../core/store/message.ts";
import { MESSAGE_STATES } from "../core/store/store.ts";
import { topicFault } from "../core/uplink/topic.ts";
import { readJson, validate } from "./input.ts";

// Escapes make a payload longer in JSON.
const MAX_BODY_BYTES = 2 * MAX_PAYLOAD_BYTES;
const PAGE_IDS = 1000;
const MAX_PAGE_IDS = 10_000;
const priorityAdvice = advice("it is not valid", `write a whole number from 0, which goes first, to ${MAX_PRIORITY}`);

const newMessage = section({
  topic: v.pipe(
    v.string(advice("it is not text", 'write a topic such as "acme/gw1/notes"')),
    v.description("the MQTT topic"),
    v.check((topic) => !topicFault(topic), ({ input }) => advice(topicFault(input)!, "choose another topic")),
  ),
  payload: v.pipe(
    v.string(advice("it is not text", "write a string. To send JSON, encode it as a string first")),
    v.description("the text to send"),
    v.check((payload) => payload.isWellFormed(), advice("it has half of a surrogate pair", "send valid Unicode")),
  ),
  qos: v.optional(v.picklist([0, 1, 2], advice("it is not valid", "write 0, 1 or 2"))),
  retain: v.optional(v.boolean(advice("it is not valid", "write true or false")), false),
  priority: v.optional(
    v.pipe(
      v.number(priorityAdvice),
      v.check((n) => Number.isInteger(n) && n >= 0 && n <= MAX_PRIORITY, priorityAdvice),
    ),
    DEFAULT_PRIORITY,
  ),
});

const messageQuery = section({
  state: v.optional(choice(MESSAGE_STATES), "unpublished"),
  topic: v.optional(field("a regular expression", (pattern) => pattern)),
  after: v.optional(integer(0, Number.MAX_SAFE_INTEGER), 0),
  limit: v.optional(integer(1, MAX_PAGE_IDS), PAGE_IDS),
});

export function messageRoutes({ store, defaultQos }: Gateway): Hono {
  return new Hono()
    .post("/", async (context) => {
      const body = await readJson(context.req.raw, MAX_BODY_BYTES);
      if (!isRecord(body) || Object.keys(body).length > 20) {
        throw new Refusal("invalid", 'The body must be one JSON object, such as {"topic": "a/b", "payload": "hello"}.');
      }
      const { qos = defaultQos, ...message } = validate(newMessage, body, "body");
      return context.json({ id: await store.append({ ...message, qos }, "now") }, 202);
    })
    .get(
      "/",
      async (context) => context.json(await store.search(validate(messageQuery, context.req.query(), "query"))),
    );
}
