// Help with a device that is not in the configuration yet.

import { Hono } from "hono";
import * as v from "valibot";
import type { Configuration } from "../core/admin/configuration.ts";
import type { Draft, Workbench } from "../core/admin/workbench.ts";
import type { Gateway } from "../core/gateway/gateway.ts";
import { section } from "../core/input/structure.ts";
import { validate } from "../core/input/validate.ts";
import { about } from "./about.ts";
import { draftFiles, draftFilesEntry, MAX_DRAFT_BYTES } from "./config_files.ts";
import { describePoints } from "./devices.ts";
import { readJson } from "./input.ts";

const draftBody = section({
  device: v.optional(v.record(v.string(), v.unknown()), {}),
  port: v.optional(v.unknown()),
  files: draftFilesEntry,
  input: v.optional(v.unknown()),
});

export function driverRoutes(gateway: Gateway, configuration: Configuration): Hono {
  let opening: Promise<Workbench> | undefined;
  const workbench = (): Promise<Workbench> =>
    opening ??= import("../core/admin/workbench.ts").then(({ Workbench }) =>
      new Workbench(gateway, configuration.snapshots.kept)
    );
  const draftIn = async (request: Request): Promise<Draft & { input?: unknown }> => {
    const draft = validate(draftBody, await readJson(request, MAX_DRAFT_BYTES) ?? {}, "body");
    return { ...draft, files: await draftFiles(configuration, draft.files) };
  };
  return new Hono()
    .get(
      "/",
      about("The drivers, each with the names of its tools"),
      async (context) => context.json(await (await workbench()).tools()),
    )
    .post(
      "/:driver/read",
      about("Read a draft of a device once, and store nothing", { body: draftBody }),
      async (context) => {
        const draft = await draftIn(context.req.raw);
        const device = { ...draft.device, driver: context.req.param("driver") };
        const { read, through } = await (await workbench()).read({ ...draft, device });
        return context.json({ ...read.condition, through, points: describePoints(read.points.values()) });
      },
    )
    .post(
      "/:driver/tools/:tool",
      about("Use one of a driver's tools on a draft", { body: draftBody }),
      async (context) => {
        const [{ driver, tool }, { input, ...draft }] = [context.req.param(), await draftIn(context.req.raw)];
        return context.json(await (await workbench()).use(driver, tool, draft, input) as object);
      },
    );
}
