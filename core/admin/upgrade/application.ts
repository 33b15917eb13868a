// Upgrades on Kura's control topics.

import { Refusal } from "../../base/errors.ts";
import type { Application } from "../../pipeline/uplink/applications.ts";
import type { Upgrades } from "./upgrades.ts";

export const UPGRADE_APPLICATION_ID = "UPGRADE-V1";

export function upgradeApplication(upgrades: Upgrades): Application {
  return {
    answer: async ({ verb, resource: [action], payload: { metrics: { url } }, freshness }) => {
      if (verb === "GET") return JSON.stringify(await upgrades.status());
      const parsed = typeof url === "string" && /^https?:/i.test(url) ? URL.parse(url) : null;
      if (verb !== "EXEC" || (action !== "cancel" && (action !== "install" || parsed === null))) {
        throw new Refusal(
          "invalid",
          "Send EXEC/install, with the build's http or https address in the metric url, or EXEC/cancel.",
        );
      }
      if (freshness.objection !== undefined) throw new Refusal("invalid", freshness.objection);
      await (action === "cancel" ? upgrades.cancel("mqtt") : upgrades.download(parsed!, "mqtt"));
    },
  };
}
