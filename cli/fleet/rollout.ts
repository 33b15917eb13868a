// What "push", "upgrade" and "take-back" share: their options, and saying how the gateways get on.

import { keyIdOf } from "../../core/admin/upgrade/minisign.ts";
import { UserError } from "../../core/base/errors.ts";
import { counted, escapeControls } from "../../core/base/text.ts";
import { sleep } from "../../core/base/timing.ts";
import type { FleetClient } from "../../core/fleet/client.ts";
import type { OrderKind } from "../../core/fleet/topics.ts";
import { readArgument } from "../../core/input/command.ts";
import { name } from "../../core/input/fields.ts";
import { BROKER_OPTIONS, type BrokerOptions, type FleetBroker, fleetBroker, withClient } from "./broker.ts";
import type { OrderBook } from "./orders.ts";
import { type GatewayView, Overview } from "./overview.ts";
import { readSecretKey } from "./secret_key.ts";
import { describeProgress } from "./table.ts";

export const ORDER_OPTIONS = [...BROKER_OPTIONS, "group", "key"] as const;

export interface OrderTarget {
  broker: FleetBroker;
  book: OrderBook;
}

/** What has been done at the broker. */
export interface SentOrder {
  summary: string;
  /** The gateways that it concerns, unless that is the whole group. */
  only: string[] | undefined;
  /** Those that it has settings for, if it lists them. */
  sites?: string[];
  /** The name of what it takes back. */
  takenBack?: string;
}

const LOOK_EVERY_MS = 250;
// A gateway is offline for a while when its build changes.
const RETURN_MS = 120_000;
const MAX_NAMED_GATEWAYS = 10;

export async function orderTarget(
  kind: OrderKind,
  options: BrokerOptions & { group?: string; key?: string },
): Promise<OrderTarget> {
  const broker = await fleetBroker(options);
  const group = readArgument("--group", name(), options.group);
  return { broker, book: { account: broker.account, group, kind, key: await readSecretKey(options.key) } };
}

export function onlyOption(typed: string | undefined): string[] | undefined {
  return typed?.split(",").map((id) => readArgument("--only", name(), id.trim()));
}

/** Sends an order, says whom it reaches, and may wait for them. */
export function sendOrder(
  { broker, book }: OrderTarget,
  isWaiting: boolean,
  send: (client: FleetClient) => Promise<SentOrder>,
): Promise<void> {
  return withClient(broker, async (client) => {
    const overview = await new Overview(book.account).read(client);
    const members = overview.views(book.group);
    if (
      members.length > 0 && members.every((view) => hasOtherKey(view, book)) && overview.hasOrder(book.kind, book.group)
    ) {
      throw new UserError(
        `Every gateway of ${book.group} has another key, so nothing was sent. Use the key that they have.`,
      );
    }
    const { summary, only, sites, takenBack } = await send(client);
    console.log(summary);
    await overview.readOrders(client);
    const views = (): GatewayView[] => overview.views(book.group).filter(({ id }) => only?.includes(id) ?? true);
    describeReach(views(), only ?? sites ?? [], sites, book);
    if (views().length === 0) {
      const text = `the broker has heard of no gateway that this is for. Check --account and --group.`;
      if (isWaiting) throw new UserError(`There is nothing to wait for: ${text}`);
      console.error(`Warning: ${text}`);
    }
    if (!isWaiting) return;
    const done = new AbortController();
    const following = overview.follow(client, broker, done.signal);
    await awaitOutcomes(views, book, takenBack).finally(() => (done.abort(), following));
  });
}

function describeReach(views: GatewayView[], named: string[], sites: string[] | undefined, book: OrderBook): void {
  const online = views.filter(({ online }) => online).length;
  console.log(
    `${counted(online, "gateway")} online, and ${views.length - online} offline, which will act on their return.`,
  );
  const warn = (ids: string[], what: string): void => {
    const shown = `${ids.slice(0, MAX_NAMED_GATEWAYS).join(", ")}${ids.length > MAX_NAMED_GATEWAYS ? ", ..." : ""}`;
    if (ids.length > 0) console.error(escapeControls(`Warning: ${what}: ${shown}`));
  };
  const [known, listed] = [new Set(views.map(({ id }) => id)), sites && new Set(sites)];
  warn(named.filter((id) => !known.has(id)), `the broker has not heard of these in the group ${book.group}`);
  warn([...known].filter((id) => listed?.has(id) === false), "these have no row in sites.csv, and will refuse it");
  warn(
    views.filter((view) => hasOtherKey(view, book)).map(({ id }) => id),
    "these have another key, and will refuse it",
  );
}

function hasOtherKey({ keyId }: GatewayView, { key }: OrderBook): boolean {
  return keyId !== undefined && keyId !== keyIdOf(key.publicKey);
}

/** Prints each change. Throws if a gateway has failed. */
async function awaitOutcomes(
  views: () => GatewayView[],
  book: OrderBook,
  takenBack: string | undefined,
): Promise<void> {
  const { kind } = book;
  const [shown, lastOnlineMs] = [new Map<string, string>(), new Map<string, number>()];
  const refusalOf = (view: GatewayView): string | undefined =>
    hasOtherKey(view, book)
      ? "it has another key"
      : view.pending.includes(kind) && performance.now() - startMs > RETURN_MS
      ? view.problems.find(({ part }) => part.startsWith(`fleet ${kind}`))?.message ??
        "it does not see the order. Check the broker's access rules"
      : undefined;
  const outcomeOf = (view: GatewayView): "done" | "failed" | "busy" | "away" => {
    const state = view.pending.includes(kind) ? "pending" : view[kind]?.state ?? "applied";
    if (["applied", "skipped", "takenBack"].includes(state)) return "done";
    // What had failed before the one that is taken back is no failure of this command.
    if (state === "failed" && takenBack !== undefined && view[kind]!.name !== takenBack) return "done";
    if (state === "failed" || (view.online && refusalOf(view) !== undefined)) return "failed";
    return performance.now() - (lastOnlineMs.get(view.id) ?? -Infinity) < RETURN_MS ? "busy" : "away";
  };
  const startMs = performance.now();
  for (;; await sleep(LOOK_EVERY_MS, new AbortController().signal)) {
    const all = views();
    for (const view of all) {
      if (view.online) lastOnlineMs.set(view.id, performance.now());
      const reason = view.pending.includes(kind) ? view.online && refusalOf(view) : view[kind]?.reason;
      const line = `${view.id}: ${describeProgress(view, kind)}${reason ? `: ${reason}` : ""}`;
      if (shown.get(view.id) !== line && lastOnlineMs.has(view.id)) console.log(escapeControls(line));
      shown.set(view.id, line);
    }
    const { done = [], failed = [], busy = [], away = [] } = Object.groupBy(all, outcomeOf);
    if (busy.length > 0) continue;
    const summary = `${done.length} done, ${failed.length} failed, ${away.length} offline.`;
    const unwell = done.filter(({ problems }) => problems.length > 0).length;
    if (unwell > 0) {
      console.error(
        `Warning: ${unwell} of those that are done ${
          unwell === 1 ? "has" : "have"
        } problems. See "sluice fleet status".`,
      );
    }
    if (failed.length > 0) throw new UserError(summary);
    return console.log(summary);
  }
}
