// What arrives on Kura's control topics: requests, which are answered, and messages for a device or an app.

import { epochNowMs } from "../../base/clock.ts";
import { messageOf, Refusal } from "../../base/errors.ts";
import { quote } from "../../base/text.ts";
import { metric, Metrics } from "../../pipeline/points/metrics.ts";
import type { Payload, TypedPayload } from "../../pipeline/points/payload.ts";
import { topicFault } from "../../pipeline/publish/topic.ts";
import type { Application, Applications } from "../../pipeline/uplink/applications.ts";
import type { ArrivedMessage } from "../../pipeline/uplink/events.ts";
import { Freshness } from "../../pipeline/uplink/freshness.ts";
import { decodePayload } from "./decode.ts";

const VERBS = ["GET", "PUT", "POST", "DEL", "EXEC"];
const MAX_PENDING_BYTES = 8 * 1024 * 1024;
// So that empty messages count too.
const BYTES_PER_MESSAGE = 1024;

export interface ControlHost {
  applications: Applications;
  /** The control prefix and the account. */
  accountTopic: string;
  maxCommandAgeMs: number;
  /** Returns false if the reply is too large to send. */
  reply(topic: string, payload: TypedPayload): boolean;
  discard(reason: string): void;
}

export class Control {
  #pendingBytes = 0;

  constructor(readonly host: ControlHost) {}

  /** `levels` are those of the topic after the gateway's id. */
  arrived(message: ArrivedMessage, [applicationId, ...levels]: string[]): void {
    const application = this.host.applications.get(applicationId);
    // The gateway hears its own life cycle, and its replies to itself.
    if (application === undefined || applicationId === "MQTT" || levels[0] === "REPLY") return;
    if (this.#pendingBytes > MAX_PENDING_BYTES) return this.host.discard("commands arrive faster than they are done");
    const bytes = message.payload.length + BYTES_PER_MESSAGE;
    this.#pendingBytes += bytes;
    this.#handle(message, application, applicationId, levels)
      .catch((error) => this.host.discard(`${applicationId}: ${messageOf(error)}`))
      .finally(() => this.#pendingBytes -= bytes);
  }

  async #handle(message: ArrivedMessage, application: Application, id: string, levels: string[]): Promise<void> {
    const payload = await decodePayload(message.payload);
    const freshness = new Freshness(message, payload.sentOn, this.host.maxCommandAgeMs);
    if (application.answer === undefined) {
      if (freshness.objection !== undefined) throw new Error(freshness.objection);
      await application.receive?.(levels.join("/"), payload);
      return;
    }
    const topic = this.#replyTopic(id, payload);
    const reply = (code: number, more: { body?: string; error?: string }): boolean =>
      this.host.reply(topic, {
        sentOn: epochNowMs(),
        metrics: Metrics.of([
          metric("response.code", "int32", code),
          ...more.error === undefined ? [] : [metric("response.exception.message", "string", more.error)],
        ]),
        body: more.body === undefined ? undefined : new TextEncoder().encode(more.body),
      });
    try {
      const [verb = "", ...resource] = levels;
      if (!VERBS.includes(verb)) throw new Refusal("invalid", `${quote(verb)} is not one of ${VERBS.join(", ")}.`);
      const { objection } = freshness;
      if (objection !== undefined) {
        this.host.discard(`${id}: ${objection}`);
        throw new Refusal("invalid", objection);
      }
      const body = await application.answer({ verb, resource, payload, freshness });
      if (!reply(200, { body })) throw new Error("The reply is too large for the broker. Ask for less.");
    } catch (error) {
      const kind = error instanceof Refusal ? error.kind : undefined;
      reply(kind === "invalid" || kind === "tooLarge" ? 400 : kind === "notFound" ? 404 : 500, {
        error: messageOf(error),
      });
    }
  }

  #replyTopic(applicationId: string, { metrics }: Payload): string {
    const [requester, requestId] = [metrics["requester.client.id"], metrics["request.id"]];
    const isLevel = (text: unknown): boolean => typeof text === "string" && /^[^/#]+$/.test(text);
    const topic = `${this.host.accountTopic}/${requester}/${applicationId}/REPLY/${requestId}`;
    if (isLevel(requester) && isLevel(requestId) && topicFault(topic) === undefined) return topic;
    throw new Error("a request needs the text metrics request.id and requester.client.id, each fit for a topic level");
  }
}
