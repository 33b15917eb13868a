// The keys that say how messages are sent, which the mqtt section and the devices share.

import { type Field, field, integer, Objection } from "../../input/fields.ts";
import type { Qos } from "../store/message.ts";
import { DEFAULT_TOPIC_TEMPLATE, fillTemplate, TEMPLATE_FIELDS, topicFault } from "./topic.ts";

export function qos(): Field<Qos> {
  return integer(0, 2) as Field<Qos>;
}

export function topic(example: string): Field<string> {
  return field(`a topic such as "${example}"`, (typed) => {
    const fault = topicFault(typed);
    return fault === undefined ? typed : new Objection(fault, "choose another topic");
  });
}

export const topicTemplate: Field<string> = field(`a template such as "${DEFAULT_TOPIC_TEMPLATE}"`, readTemplate);

export const batchTopicTemplate: Field<string> = field(
  'a template such as "{account}/{id}/batch"',
  (typed) =>
    /\{(device|subtopic)\}/.test(typed)
      ? new Objection("a batch has the readings of many devices", "use only {account} and {id}")
      : readTemplate(typed),
);

const MAX_DEVICE_NAME_CHARACTERS = 64;

export const deviceNameTemplate: Field<string> = field('a template such as "{id} {device}"', (typed) => {
  if (/[{}]/.test(typed.replace(/\{(account|id|device)\}/g, ""))) {
    return new Objection("it has an unknown field in { }", "use only {account}, {id} and {device}");
  }
  if (typed.split("{device}").length !== 2) {
    return new Objection("it must have {device} once, to tell the devices apart", 'write it like "{id} {device}"');
  }
  return typed.length > MAX_DEVICE_NAME_CHARACTERS || /\p{Cc}/u.test(typed)
    ? new Objection(`it is not one line of at most ${MAX_DEVICE_NAME_CHARACTERS} characters`, "shorten it")
    : typed.trim();
});

export function readTemplate(typed: string): string | Objection {
  const example = fillTemplate(typed, { account: "a", id: "i", device: "d", subtopic: "s" });
  const fields = TEMPLATE_FIELDS.map((name) => `{${name}}`).join(", ");
  if (/[{}]/.test(example)) return new Objection("it has an unknown field in { }", `use only ${fields}`);
  const fault = topicFault(example);
  return fault === undefined ? typed : new Objection(fault, "choose another template");
}
