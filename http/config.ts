import { type Context, Hono } from "hono";
import * as v from "valibot";
import type { ChangeOptions } from "../core/admin/change.ts";
import type { Edit } from "../core/admin/config_edits.ts";
import type { Configuration } from "../core/admin/configuration.ts";
import { Refusal } from "../core/base/errors.ts";
import { decodeText } from "../core/base/text.ts";
import { KuraXmlThread } from "../core/dialects/kura/xml_thread.ts";
import { MAX_FILE_BYTES } from "../core/gateway/config/load.ts";
import type { Gateway } from "../core/gateway/gateway.ts";
import { field, flag, integer } from "../core/input/fields.ts";
import type { JsonSchema } from "../core/input/json_schema.ts";
import { isRecord } from "../core/input/source.ts";
import { section } from "../core/input/structure.ts";
import { validate } from "../core/input/validate.ts";
import { about, bodyOf, queryOf } from "./about.ts";
import { actorOf } from "./auth.ts";
import { configDraftRoutes } from "./config_draft.ts";
import { configFileRoutes } from "./config_files.ts";
import { readBytes, readJson } from "./input.ts";
import { problem } from "./problem.ts";

const YAML = "application/yaml";
const MAX_PATCH_BYTES = 256 * 1024;
const snapshotId = integer(0, Number.MAX_SAFE_INTEGER);
const changeQuery = section({ trialMs: v.optional(integer(1000, 86_400_000)) });
const rollbackBody = section({ id: v.optional(snapshotId), onlyTrial: v.optional(flag(), false) });
const xpathQuery = section({ xpath: field("an XPath 1.0 expression", (text) => text) });

const MERGE_PATCH = "application/merge-patch+json";
const IF_MATCH = { description: "The ETag of GET /api/config, or *" };

export function configRoutes(
  running: Gateway,
  configuration: Configuration,
  xmlThread: KuraXmlThread,
  jsonSchema: () => Promise<JsonSchema>,
): Hono {
  const { gateway, snapshots, thread } = configuration;
  const optionsOf = (context: Context): ChangeOptions => {
    const version = context.req.header("if-match")?.replace(/^W\/|"/g, "");
    return {
      actor: actorOf(context),
      version: version === "*" ? undefined : version,
      ...queryOf(context, changeQuery),
    };
  };
  const editsOf = async (context: Context): Promise<Edit[]> => {
    const patch = await readJson(context.req.raw, MAX_PATCH_BYTES);
    if (isRecord(patch)) return await thread.call("editsOf", JSON.stringify(patch));
    throw new Refusal("invalid", 'The body must be a JSON object, such as {"mqtt": {"qos": 2}}.');
  };
  return new Hono()
    .route("/files", configFileRoutes(configuration, optionsOf))
    .route(
      "/draft",
      configDraftRoutes(running, configuration, optionsOf, { query: changeQuery, headers: { "If-Match": IF_MATCH } }),
    )
    .get("/tree", about("The same file as JSON, in which every value is text"), async (context) => {
      const { text, version } = await configuration.read();
      const runningVersion = configuration.status().version;
      return context.json({ version, runningVersion, tree: await thread.call("tree", text) ?? null });
    })
    .get(
      "/",
      about("The configuration's file, with its secrets hidden and its version in ETag", { gives: YAML }),
      async (context) => {
        const { text, version } = await configuration.read();
        return context.body(text, 200, { "content-type": `${YAML}; charset=utf-8`, etag: `"${version}"` });
      },
    )
    .put(
      "/",
      about("Replace the configuration. If-Match must have the version that was read, or *.", {
        takes: YAML,
        query: changeQuery,
        headers: { "If-Match": { ...IF_MATCH, required: true } },
      }),
      async (context) => {
        if (context.req.header("if-match") === undefined) {
          return problem(
            428,
            'Send If-Match with the ETag of GET /api/config, or "If-Match: *" to overwrite whatever is there.',
          );
        }
        return context.json(await configuration.replace(await textOf(context), optionsOf(context)));
      },
    )
    .patch(
      "/",
      about("Change some keys, and keep the comments", {
        takes: MERGE_PATCH,
        query: changeQuery,
        headers: { "If-Match": IF_MATCH },
      }),
      async (context) => {
        return context.json(await configuration.apply({ edits: await editsOf(context) }, optionsOf(context)));
      },
    )
    .post(
      "/check",
      about("List a configuration's errors, or else what it would change and restart", { takes: [YAML, MERGE_PATCH] }),
      async (context) => {
        const isPatch = context.req.header("content-type")?.includes("merge-patch");
        const draft = isPatch ? { edits: await editsOf(context) } : { text: await textOf(context) };
        return context.json(await configuration.review(draft));
      },
    )
    .post("/confirm", about("Keep the configuration that is on trial"), async (context) => {
      await configuration.confirm(actorOf(context));
      return context.json(configuration.status());
    })
    .post(
      "/rollback",
      about("End a trial, or go back to a snapshot", {
        body: rollbackBody,
        query: changeQuery,
        headers: { "If-Match": IF_MATCH },
      }),
      async (context) => {
        const { id, onlyTrial } = await bodyOf(context, rollbackBody);
        if (onlyTrial) return context.json(await configuration.cancelTrial(actorOf(context)));
        return context.json(await configuration.rollBack(id, optionsOf(context)));
      },
    )
    .delete("/rollback", about("Take a rollback off the list of problems"), (context) => {
      configuration.forgetRollback();
      return context.json(configuration.status());
    })
    .get(
      "/snapshots",
      about("The ids of the snapshots, oldest first"),
      async (context) => context.json({ ids: await snapshots.ids() }),
    )
    .get("/snapshots/:id", about("One snapshot, with its secrets hidden", { gives: YAML }), async (context) => {
      const text = await configuration.drafts.snapshotText(validate(snapshotId, context.req.param("id"), "id"));
      return context.body(await thread.call("hide", text), 200, { "content-type": `${YAML}; charset=utf-8` });
    })
    .get("/schema", about("A JSON Schema of the configuration"), async (context) => context.json(await jsonSchema()))
    .get("/xml", about("The running configuration in Kura's XML", { gives: "application/xml" }), async (context) => {
      return context.body(await xmlThread.call("toXml", gateway.config.text), 200, {
        "content-type": "application/xml",
      });
    })
    .get("/query", about("Evaluate XPath on that XML", { query: xpathQuery }), async (context) => {
      return context.json(await xmlThread.call("query", gateway.config.text, queryOf(context, xpathQuery).xpath));
    });
}

async function textOf({ req }: Context): Promise<string> {
  const bytes = await readBytes(req.raw, MAX_FILE_BYTES);
  try {
    return decodeText(bytes);
  } catch {
    throw new Refusal("invalid", "The body is neither UTF-8 nor UTF-16. Save the file as UTF-8.");
  }
}
