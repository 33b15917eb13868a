// The point lists beside the configuration.

import { dirname, relative, resolve } from "node:path";
import { type Context, Hono } from "hono";
import * as v from "valibot";
import type { ChangeOptions } from "../core/admin/change.ts";
import type { Configuration } from "../core/admin/configuration.ts";
import { writeDurably } from "../core/base/durable_file.ts";
import { messageOf, Refusal } from "../core/base/errors.ts";
import { quote } from "../core/base/text.ts";
import { isQuotableFromAfar } from "../core/gateway/config/conceal.ts";
import { digestOf, MAX_NAMED_FILE_BYTES, readNamedFile } from "../core/gateway/config/named_files.ts";
import { section } from "../core/input/structure.ts";
import { about } from "./about.ts";
import { readBytes } from "./input.ts";

const BYTES = "application/octet-stream";
// No other kind, so that neither code nor a key can be read or put in place from afar.
const LIST_NAME = /^(?:[\p{L}\p{N}_][\p{L}\p{N}_ .()+-]{0,99}(?:\/|$)){1,4}(?<=\.(?:csv|tsv|xlsx|dbc))$/iu;
const MAX_FILES = 2000;
const MAX_DRAFT_FILES = 100;
/** A file and a list of the largest size, the list in base64. */
export const MAX_DRAFT_BYTES: number = 12 * 1024 * 1024;

/** The lists of a draft, by name. `version` is that of the list which one replaces, and a new one has none. */
export const draftFilesEntry = v.optional(
  v.record(v.string(), section({ base64: v.pipe(v.string(), v.base64()), version: v.optional(v.string()) })),
  {},
);

/** By absolute path. Throws a Refusal if a list on the gateway is not the one that the draft was made from. */
export async function draftFiles(
  configuration: Configuration,
  files: v.InferOutput<typeof draftFilesEntry>,
): Promise<Map<string, Uint8Array>> {
  if (Object.keys(files).length > MAX_DRAFT_FILES) {
    throw new Refusal("tooLarge", `The draft has more than ${MAX_DRAFT_FILES} lists. Apply it in parts.`);
  }
  const contents = new Map<string, Uint8Array>();
  for (const [name, { base64, version }] of Object.entries(files)) {
    const [path, content] = [listPath(configuration, name), Uint8Array.fromBase64(base64)];
    if (content.length > MAX_NAMED_FILE_BYTES) {
      throw new Refusal("tooLarge", `${quote(name)} has more than ${MAX_NAMED_FILE_BYTES} bytes. Split it.`);
    }
    const before = await readNamedFile(path);
    if (version !== (before && digestOf(before))) {
      throw new Refusal(
        "conflict",
        `${quote(name)} has changed since it was read. Read it again, and redo the change.`,
      );
    }
    contents.set(path, content);
  }
  return contents;
}

function listPath({ gateway, snapshots }: Configuration, name: string): string {
  const path = resolve(dirname(snapshots.file), name);
  const isOpen = [path, ...name.includes("/") ? [dirname(path)] : []].every((each) =>
    isQuotableFromAfar(each, snapshots.file, gateway.config)
  );
  if (LIST_NAME.test(name) && isOpen) return path;
  throw new Refusal(
    "invalid",
    `${quote(name)} is no point list or DBC file beside the configuration. Give a name such as meter.csv.`,
  );
}

export function configFileRoutes(configuration: Configuration, optionsOf: (context: Context) => ChangeOptions): Hono {
  const { gateway, snapshots } = configuration;
  const pathOf = ({ req }: Context): string => listPath(configuration, req.param("name")!);
  const namesHere = async (): Promise<string[]> =>
    (await Array.fromAsync(Deno.readDir(dirname(snapshots.file)))).map(({ name }) => name);
  return new Hono()
    .get("/", about("The point lists beside the configuration, and whether each is in use"), async (context) => {
      const used = Object.keys(gateway.config.files).map((path) => relative(dirname(snapshots.file), path));
      const names = [...new Set([...used, ...await namesHere()])].filter((name) => LIST_NAME.test(name)).sort();
      return context.json(names.map((name) => ({ name, isInUse: used.includes(name) })));
    })
    .get("/:name", about("One point list, with its version in ETag", { gives: BYTES }), async (context) => {
      const content = await readNamedFile(pathOf(context));
      if (content === undefined) throw new Refusal("notFound", "There is no such list. See GET /api/config/files.");
      return new Response(content as BodyInit, { headers: { "content-type": BYTES, etag: `"${digestOf(content)}"` } });
    })
    .post(
      "/:name/check",
      about("List a new content's errors, or else what it would restart", { takes: BYTES }),
      async (context) => {
        const files = new Map([[pathOf(context), await readBytes(context.req.raw, MAX_NAMED_FILE_BYTES)]]);
        return context.json(await configuration.review({ files }));
      },
    )
    .put(
      "/:name",
      about("Add a point list, or replace one. One that is in use is checked and applied.", {
        takes: BYTES,
        headers: {
          "If-Match": { description: "The ETag of the list that is to be replaced" },
          "If-None-Match": { description: "* to refuse a name that is taken" },
        },
      }),
      async (context) => {
        const [path, { version, ...options }] = [pathOf(context), optionsOf(context)];
        const [content, before] = [await readBytes(context.req.raw, MAX_NAMED_FILE_BYTES), await readNamedFile(path)];
        if (version !== undefined && version !== (before && digestOf(before))) {
          throw new Refusal(
            "conflict",
            "The list has changed since that version was read. Read it again, and redo the change.",
          );
        }
        if (before !== undefined && context.req.header("if-none-match") === "*") {
          throw new Refusal("conflict", "There is a list of that name already. Choose another name.");
        }
        if (path in gateway.config.files || gateway.config.leftOut.length > 0) {
          return context.json(await configuration.apply({ files: new Map([[path, content]]) }, options));
        }
        if ((await namesHere()).length >= MAX_FILES) {
          throw new Refusal(
            "tooLarge",
            `There are ${MAX_FILES} files already. Remove some.`,
          );
        }
        await writeDurably(path, content).catch((error) => {
          throw new Refusal(
            "unavailable",
            `Cannot write ${path}: ${messageOf(error)}. Check that Sluice may write there.`,
          );
        });
        return context.json({ isInUse: false }, 201);
      },
    );
}
