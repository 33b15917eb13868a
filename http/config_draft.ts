// A draft of the whole configuration: edits of the file and new point lists, which are checked and applied as one.

import { dirname, relative } from "node:path";
import { type Context, Hono } from "hono";
import * as v from "valibot";
import type { ChangeOptions, ConfigDraft } from "../core/admin/change.ts";
import type { Configuration } from "../core/admin/configuration.ts";
import { Refusal } from "../core/base/errors.ts";
import type { Gateway } from "../core/gateway/gateway.ts";
import { integer } from "../core/input/fields.ts";
import { ConfigError } from "../core/input/problem.ts";
import { section } from "../core/input/structure.ts";
import { validate } from "../core/input/validate.ts";
import { pointsOf } from "../core/pipeline/devices/driver.ts";
import { about, type RouteFacts } from "./about.ts";
import { actorOf } from "./auth.ts";
import { draftFiles, draftFilesEntry, MAX_DRAFT_BYTES } from "./config_files.ts";
import type { DraftReview } from "./console/answers.ts";
import { readJson } from "./input.ts";

const [MAX_EDITS, MAX_DEPTH] = [10_000, 32];
const path = v.pipe(v.array(v.string()), v.minLength(1), v.maxLength(MAX_DEPTH));
const edit = section({ path, value: v.optional(v.unknown()), name: v.optional(v.string()) }, ({ has, report }) => {
  if (has("value") === has("name")) report(undefined, "it needs either a value or a name", "give one of the two");
});
const body = section({
  snapshot: v.optional(integer(0, Number.MAX_SAFE_INTEGER)),
  text: v.optional(v.string()),
  edits: v.optional(v.pipe(v.array(edit), v.maxLength(MAX_EDITS)), []),
  files: draftFilesEntry,
});

/** `facts` are those of every route that changes the configuration. */
export function configDraftRoutes(
  gateway: Gateway,
  configuration: Configuration,
  optionsOf: (context: Context) => ChangeOptions,
  facts: Omit<RouteFacts, "summary">,
): Hono {
  const draftIn = async ({ req }: Context): Promise<ConfigDraft> => {
    const { edits, files, ...start } = validate(body, await readJson(req.raw, MAX_DRAFT_BYTES) ?? {}, "body");
    if (edits.some(({ value }) => isNestedBeyond(value, MAX_DEPTH))) {
      throw new Refusal("invalid", `A value is nested more than ${MAX_DEPTH} deep.`);
    }
    const all = edits.map(({ path, value, name }) =>
      name === undefined ? [path, value] as const : { keys: path, name }
    );
    return {
      ...start,
      edits: all.length === 0 ? undefined : all,
      unshares: true,
      files: await draftFiles(configuration, files),
      dropsUnnamedFiles: true,
    };
  };
  const checkFacts = { body, headers: facts.headers };
  return new Hono()
    .post("/", about("Apply a draft", { ...facts, body }), async (context) => {
      return context.json(await configuration.apply(await draftIn(context), optionsOf(context)));
    })
    .post("/check", about("List a draft's errors, or else what it would do", checkFacts), async (context) => {
      return context.json(await reviewOf(configuration, await draftIn(context), optionsOf(context).version));
    })
    .post("/text", about("The text of a draft, and the same as JSON", checkFacts), async (context) => {
      const text = await configuration.shownText(await draftIn(context), optionsOf(context).version);
      return context.json({ text, tree: await configuration.thread.call("tree", text) ?? null });
    })
    .post("/broker", about("Sign in to a draft's brokers, and publish nothing", checkFacts), async (context) => {
      const { config } = await configuration.check(await draftIn(context), optionsOf(context).version);
      if (config.uplink === undefined) throw new Refusal("invalid", "The draft has no broker. Add an mqtt section.");
      const probes = await (await import("../core/admin/broker_probe.ts")).probeBrokers(config, gateway);
      for (const { broker: target, reason } of probes) {
        configuration.audit.record({ actor: actorOf(context), action: "test", target, outcome: reason ?? "done" });
      }
      return context.json(probes);
    });
}

async function reviewOf(configuration: Configuration, draft: ConfigDraft, version?: string): Promise<DraftReview> {
  try {
    const { config, outcome } = await configuration.check(draft, version);
    const started = new Set([...outcome.restarts.added, ...outcome.restarts.changed]);
    const counts = config.devices.filter(({ name, driver, settings }) =>
      started.has(`devices.${name}`) && !driver.findsPoints?.(settings)
    )
      .map((device) => [device.name, pointsOf(device).length]);
    return { problems: [], ...outcome, pointCounts: Object.fromEntries(counts) };
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    const problems = error.problems.map(({ file, path, ...rest }) => ({
      ...rest,
      path: path.map(String),
      file: file && relative(dirname(configuration.snapshots.file), file),
    }));
    // A list that several devices share has each of its faults once.
    return { problems: [...new Map(problems.map((each) => [JSON.stringify(each), each])).values()] };
  }
}

function isNestedBeyond(value: unknown, depth: number): boolean {
  if (typeof value !== "object" || value === null) return false;
  return depth === 0 || Object.values(value).some((child) => isNestedBeyond(child, depth - 1));
}
