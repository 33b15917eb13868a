import { Hono } from "hono";
import type { Upgrades } from "../core/admin/upgrade/upgrades.ts";
import { attempt } from "../core/base/attempt.ts";
import { Refusal } from "../core/base/errors.ts";
import { about } from "./about.ts";
import { actorOf } from "./auth.ts";

export function upgradeRoutes(upgrades: Upgrades): Hono {
  return new Hono()
    .get(
      "/",
      about("The running version, any download or trial, and why the last one failed"),
      async (context) => context.json(await upgrades.status()),
    )
    .put(
      "/",
      about("Upload a build, with its .minisig file in base64 in the header X-Signature", {
        takes: "application/octet-stream",
        headers: { "X-Signature": { description: "The build's .minisig file, in base64", required: true } },
        status: 202,
      }),
      async (context) => {
        const signature = attempt(() =>
          new TextDecoder().decode(Uint8Array.fromBase64(context.req.header("x-signature")!))
        );
        if (signature === undefined || context.req.raw.body === null) {
          throw new Refusal(
            "invalid",
            "Send the build as the body, and its .minisig file in base64 in the header X-Signature.",
          );
        }
        return context.json(await upgrades.take(context.req.raw.body, signature, actorOf(context)), 202);
      },
    )
    .delete(
      "/download",
      about("Cancel the download of a build"),
      async (context) => context.json(await upgrades.cancel(actorOf(context))),
    )
    .delete(
      "/failure",
      about("Clear the problem of a failed upgrade"),
      async (context) => context.json(await upgrades.clearFailure()),
    );
}
