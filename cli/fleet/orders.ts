// Replaces a group's order at the broker. The order is last, so a command that is cut short has changed nothing.

import { Buffer } from "node:buffer";
import { attempt } from "../../core/base/attempt.ts";
import { UserError } from "../../core/base/errors.ts";
import { ProgressBar } from "../../core/base/progress_bar.ts";
import type { FleetClient } from "../../core/fleet/client.ts";
import {
  type GroupOrder,
  MAX_SIGNED_BYTES,
  readSigned,
  type RetainedFile,
  type Rollout,
  signedMessage,
  withOwnSections,
} from "../../core/fleet/order.ts";
import { publishFile } from "../../core/fleet/retained_files.ts";
import { type GroupName, type OrderKind, orderTopic } from "../../core/fleet/topics.ts";
import type { SecretKey } from "./secret_key.ts";

/** One kind of order of one group, and the key that signs it. */
export interface OrderBook extends GroupName {
  kind: OrderKind;
  key: SecretKey;
}

export interface NewRollout extends Omit<Rollout, "serial" | "files"> {
  files: (RetainedFile & { content: Uint8Array })[];
}

// A gateway that missed a push which is taken back gets the one before. An earlier build is on the gateways themselves.
const KEPT_FOR_ALL: Record<OrderKind, number> = { push: 3, upgrade: 1 };
const [MAX_PARTIAL_ROLLOUTS, MAX_TAKEN_BACK] = [8, 16];
const ORDER_PATIENCE_MS = 500;

export async function addRollout(client: FleetClient, book: OrderBook, next: NewRollout): Promise<GroupOrder> {
  const before = await readOrder(client, book);
  const { rollouts = [], takenBack = [] } = before ?? {};
  // The same again replaces itself and keeps its gateways, so that one taking back undoes it all.
  const same = rollouts[0]?.name === next.name && (rollouts[0].only || !next.only) ? rollouts[0] : undefined;
  const only = next.only && [...new Set([...same?.only ?? [], ...next.only])];
  const serial = nextSerial(before);
  const added = { ...next, serial, only, files: next.files.map(({ content: _, ...file }) => file) };
  const kept = stillWanted([added, ...rollouts.filter((each) => each !== same)], book.kind);
  if (kept.filter(({ only }) => only).length > MAX_PARTIAL_ROLLOUTS) {
    throw new UserError(`${MAX_PARTIAL_ROLLOUTS} rollouts to a few gateways stand. Send one to all, or take one back.`);
  }
  const bar = new ProgressBar(Deno.stderr.isTerminal());
  for (const file of next.files) {
    await publishFile(client, book, file, file.content, (share) => bar.show(share, "sending"));
  }
  bar.clear();
  return await replaceOrder(client, book, before, {
    serial,
    rollouts: kept,
    takenBack: takenBack.filter((name) => name !== next.name),
  });
}

/** Those that some gateway may yet need, or would after the newer ones were taken back. */
function stillWanted(rollouts: Rollout[], kind: OrderKind): Rollout[] {
  const isForAll = ({ only }: Rollout): boolean => only === undefined;
  const needed = [...withOwnSections(rollouts, isForAll), ...rollouts.filter(isForAll).slice(0, KEPT_FOR_ALL[kind])];
  return rollouts.filter((rollout, index) => needed.includes(rollout) || !rollouts.slice(0, index).some(isForAll));
}

/** Resolves to the new order, and to the rollout that is no longer in it. */
export async function takeBackLatest(client: FleetClient, book: OrderBook): Promise<[GroupOrder, Rollout]> {
  const before = await readOrder(client, book);
  const [latest, ...rollouts] = before?.rollouts ?? [];
  if (latest === undefined) {
    throw new UserError(`The broker has no ${book.kind} for ${book.group} that this key has signed. Check both.`);
  }
  const takenBack = [...new Set([latest.name, ...before!.takenBack])].slice(0, MAX_TAKEN_BACK);
  return [await replaceOrder(client, book, before, { serial: nextSerial(before), rollouts, takenBack }), latest];
}

/** One that another key has signed counts as none. */
async function readOrder(client: FleetClient, book: OrderBook): Promise<GroupOrder | undefined> {
  if (!client.canRetain) {
    throw new UserError(`${client.broker} retains no messages, and a fleet needs that. Use another.`);
  }
  const payload = await client.retained(orderTopic(book, book.kind), ORDER_PATIENCE_MS);
  return payload && attempt(() => readSigned(payload, book.key.publicKey, book));
}

/** The clock takes over where the broker has lost the order before. */
function nextSerial(before: GroupOrder | undefined): number {
  return Math.max(Date.now(), (before?.serial ?? 0) + 1);
}

async function replaceOrder(
  client: FleetClient,
  book: OrderBook,
  before: GroupOrder | undefined,
  content: Pick<GroupOrder, "serial" | "rollouts" | "takenBack">,
): Promise<GroupOrder> {
  const { account, group, kind, key } = book;
  const order: GroupOrder = { format: 1, account, group, kind, ...content };
  const [topic, message] = [orderTopic(book, kind), signedMessage(order, key.sign)];
  if (message.length > MAX_SIGNED_BYTES) {
    throw new UserError("--only names too many gateways. Give them a group of their own.");
  }
  await client.publish(topic, message, true);
  // With MQTT 3.1.1, a broker confirms what its rules make it drop.
  if (!Buffer.from(await client.retained(topic, ORDER_PATIENCE_MS) ?? []).equals(message)) {
    throw new UserError(`${client.broker} does not give ${topic} back as it was sent. Check its access rules.`);
  }
  const filesOf = (order: GroupOrder | undefined): RetainedFile[] =>
    order?.rollouts.flatMap(({ files }) => files) ?? [];
  const wanted = new Set(filesOf(order).map(({ digest }) => digest));
  for (const file of filesOf(before)) if (!wanted.has(file.digest)) await publishFile(client, book, file);
  return order;
}
