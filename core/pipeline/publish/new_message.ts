// A message as a program hands it in, through the API or the library.

import * as v from "valibot";
import { issueMessage } from "../../input/advice.ts";
import type { Field } from "../../input/fields.ts";
import { section } from "../../input/structure.ts";
import { DEFAULT_PRIORITY, MAX_PRIORITY, type Message, type Qos } from "../store/message.ts";
import { topicFault } from "./topic.ts";

const priorityAdvice = issueMessage({
  cause: "it is not valid",
  fix: `write a whole number from 0, which goes first, to ${MAX_PRIORITY}`,
});

export const qosNumber: Field<Qos> = v.picklist(
  [0, 1, 2],
  issueMessage({ cause: "it is not valid", fix: "write 0, 1 or 2" }),
);

export const newMessage: Field<Message> = section({
  topic: v.pipe(
    v.string(issueMessage({ cause: "it is not text", fix: 'write a topic such as "acme/gw1/notes"' })),
    v.description("the MQTT topic"),
    v.check(
      (topic) => !topicFault(topic),
      issueMessage(({ input }: v.CheckIssue<string>) => ({ cause: topicFault(input)!, fix: "choose another topic" })),
    ),
  ),
  payload: v.pipe(
    v.custom<string | Uint8Array>(
      (payload) => typeof payload === "string" || payload instanceof Uint8Array,
      issueMessage({ cause: "it is not text", fix: "write a string. To send JSON, encode it as a string first" }),
    ),
    v.description("the text to send"),
    v.metadata({ json: { type: "string" } }),
    v.check(
      (payload) => typeof payload !== "string" || payload.isWellFormed(),
      issueMessage({ cause: "it has half of a surrogate pair", fix: "send valid Unicode" }),
    ),
    // The caller may reuse its bytes before they have been written.
    v.transform((payload) => typeof payload === "string" ? payload : new Uint8Array(payload)),
  ),
  qos: v.optional(qosNumber),
  retain: v.optional(v.boolean(issueMessage({ cause: "it is not valid", fix: "write true or false" })), false),
  priority: v.optional(
    v.pipe(
      v.number(priorityAdvice),
      v.check((n) => Number.isInteger(n) && n >= 0 && n <= MAX_PRIORITY, priorityAdvice),
    ),
    DEFAULT_PRIORITY,
  ),
});
