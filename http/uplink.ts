import { Hono } from "hono";
import * as v from "valibot";
import { Refusal } from "../core/base/errors.ts";
import { quote } from "../core/base/text.ts";
import type { Gateway } from "../core/gateway/gateway.ts";
import { field, integer } from "../core/input/fields.ts";
import { section } from "../core/input/structure.ts";
import { qosNumber } from "../core/pipeline/publish/new_message.ts";
import { type ArrivedMessage, UPLINK_EVENTS } from "../core/pipeline/uplink/events.ts";
import type { Uplink } from "../core/pipeline/uplink/uplink.ts";
import { about, bodyOf, queryOf } from "./about.ts";
import { auditAs } from "./auth.ts";
import type { EventStreams } from "./event_streams.ts";

const HOLDER = "api";
const filter = field('a topic filter such as "acme/+/alarms"', (text) => text);
const disconnection = section({ quiesceMs: v.optional(integer(0, 60_000), 10_000) });
const subscription = section({ topic: filter, qos: v.optional(qosNumber, 1) });
const subscriptionQuery = section({ topic: filter });

export function uplinkRoutes(gateway: Gateway, streams: EventStreams): Hono {
  const uplink = (): Uplink => {
    if (gateway.uplink !== undefined) return gateway.uplink;
    throw new Refusal("unavailable", "There is no broker. Add an mqtt section to the configuration.");
  };
  return new Hono()
    .get("/", about("The state of the connection to the broker"), (context) => context.json(gateway.uplinkStatus()))
    .get(
      "/traffic",
      about("The bytes sent and received, by day and by month"),
      (context) => context.json(uplink().traffic.meter.history()),
    )
    .post("/connect", about("Connect, and answer once connected"), async (context) => {
      await uplink().connect();
      return context.json(gateway.uplinkStatus());
    })
    .post("/disconnect", about("Disconnect, and stay so", { body: disconnection }), async (context) => {
      const { quiesceMs } = await bodyOf(context, disconnection);
      await uplink().disconnect(quiesceMs);
      return context.json(gateway.uplinkStatus());
    })
    .get("/subscriptions", about("The subscriptions"), (context) => context.json(uplink().subscriptions.list()))
    .post("/subscriptions", about("Subscribe until the next restart", { body: subscription }), async (context) => {
      const { topic, qos } = await bodyOf(context, subscription);
      auditAs(context, topic);
      await uplink().subscriptions.add(topic, qos, HOLDER);
      return context.json(uplink().subscriptions.list());
    })
    .delete("/subscriptions", about("Unsubscribe", { query: subscriptionQuery }), async (context) => {
      const { topic } = queryOf(context, subscriptionQuery);
      auditAs(context, topic);
      if (await uplink().subscriptions.remove(topic, HOLDER)) return context.json(uplink().subscriptions.list());
      throw new Refusal(
        "notFound",
        `The API has no subscription ${quote(topic)}. In a URL, write # as %23 and + as %2B.`,
      );
    })
    .get("/events", about("The uplink's events", { gives: "text/event-stream" }), () => {
      const { events } = uplink();
      return streams.open((stream) =>
        UPLINK_EVENTS.map((name) =>
          events.on(
            name,
            (event) => stream.send(name, name === "arrived" ? describeArrival(event as ArrivedMessage) : event),
          )
        )
      );
    });
}

function describeArrival({ payload, ...message }: ArrivedMessage): object {
  try {
    return { ...message, payload: new TextDecoder("utf-8", { fatal: true, ignoreBOM: true }).decode(payload) };
  } catch {
    return { ...message, payloadBase64: payload.toBase64() };
  }
}
