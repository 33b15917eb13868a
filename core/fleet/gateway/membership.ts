// A gateway as a member of its fleet: one connection, its state, its group's orders, and requests.

import type { Admin } from "../../admin/admin.ts";
import { messageOf } from "../../base/errors.ts";
import type { Gateway, RunningService } from "../../gateway/gateway.ts";
import { FleetLink } from "./link.ts";
import { PushFollower } from "./push_follower.ts";
import { Readiness } from "./readiness.ts";
import { StateReporter } from "./reporter.ts";
import { answerRequests } from "./requests.ts";
import { UpgradeFollower } from "./upgrade_follower.ts";

const REVIEW_EVERY_MS = 1000;

/** It holds for the section and the identity that the gateway has now. */
export function joinFleet(gateway: Gateway, admin: Admin): RunningService {
  const { group, publicKey } = admin.configuration.gateway.config.fleet!;
  const stopping = new AbortController();
  const surroundings = { ...admin, ...gateway.identity, gateway, group, publicKey, signal: stopping.signal };
  const reporter = new StateReporter(surroundings, () => ({ push: push.progress, upgrade: upgrade.progress }));
  const link: FleetLink = new FleetLink(surroundings, {
    will: () => reporter.will(),
    sayOffline: (client) => reporter.sayOffline(client),
    async begin(client, isRenewal): Promise<void> {
      await Promise.all([
        answerRequests(client, reporter.session, surroundings),
        push.subscribe(client),
        upgrade.subscribe(client),
        reporter.begin(client, isRenewal),
      ]);
    },
  });
  const readiness = new Readiness(surroundings);
  const push = new PushFollower(surroundings, link, readiness);
  const upgrade = new UpgradeFollower(surroundings, link, readiness);
  const timer = setInterval(() => {
    link.review();
    readiness.review();
    const { client } = link;
    if (client === undefined) return;
    if (reporter.isWillOutdated) link.renew();
    else reporter.review(client).catch((error) => client.drop(messageOf(error)));
  }, REVIEW_EVERY_MS);
  const linked = Promise.all([push, upgrade, readiness].map((part) => part.prepare())).then(() => {
    // They are not waited for at a stop, since one may be waiting for the very change that causes it.
    for (const follower of [push, upgrade]) follower.run();
    return link.run();
  });
  return {
    status: () => ({
      ...link.condition.report(),
      group,
      push: push.progress ?? null,
      upgrade: upgrade.progress ?? null,
    }),
    conditions: () => [["fleet", link.condition.report()]],
    stop(): Promise<void> {
      clearInterval(timer);
      stopping.abort();
      return linked;
    },
  };
}
