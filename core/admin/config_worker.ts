// Parsing YAML or XML takes longer than a fast poll's period, so a running gateway leaves it to this thread.

import { readSource } from "../config/read_source.ts";
import { Refusal, UserError } from "../errors.ts";
import { parentCalls } from "../remote_calls.ts";
import { applyEdits, difference, type Edit, editsOf, treeOf } from "./config_text.ts";
import { hideSecrets, restoreSecrets } from "./secrets.ts";

const MAX_QUERY_MS = 2000;
const xml = (): Promise<typeof import("../kura/configuration_xml.ts")> => import("../kura/configuration_xml.ts");

async function asRefusal<Result>(work: () => Promise<Result>): Promise<Result> {
  return await work().catch((error) => {
    throw error instanceof UserError ? new Refusal("invalid", error.message) : error;
  });
}

const calls = {
  read: (text: string) => readSource(text, (name) => Deno.env.get(name)),
  hide: hideSecrets,
  restore: restoreSecrets,
  difference,
  editsOf: (patch: string) => editsOf(JSON.parse(patch)),
  // Through the placeholders, so that an edit may hand one back.
  edit: (text: string, edits: readonly Edit[]) => restoreSecrets(applyEdits(hideSecrets(text), edits), text),
  toXml: async (text: string, pid?: string) => (await xml()).configurationsXml(treeOf(hideSecrets(text)), pid),
  editsInXml: (bytes: Uint8Array, pid?: string) => asRefusal(async () => (await xml()).editsIn(bytes, pid)),
  messageInXml: (bytes: Uint8Array) =>
    asRefusal(async () => (await import("../kura/message_xml.ts")).readMessageXml(bytes)),
  query: (text: string, expression: string) =>
    asRefusal(async () => {
      const { Expression } = await import("../xml/expression.ts");
      const document = (await xml()).configurationsDocument(treeOf(hideSecrets(text)));
      const value = new Expression(expression).evaluate(document, { maxMs: MAX_QUERY_MS });
      return { type: value.type, value: value.type === "nodes" ? value.describeNodes() : value[value.type]() };
    }),
};

export type ConfigCalls = typeof calls;

parentCalls(calls);
