// What the fleet's key signs. A signed message is a line with an Ed25519 signature in base64, and then the JSON that it
// is of.

import { isSignedBy } from "../admin/upgrade/minisign.ts";
import { attempt } from "../base/attempt.ts";
import { Refusal } from "../base/errors.ts";
import { quote } from "../base/text.ts";
import type { GroupName, OrderKind } from "./topics.ts";

/** A file that the broker retains in parts. */
export interface RetainedFile {
  /** The first half of its SHA-256, in hex. */
  digest: string;
  bytes: number;
  /** For a build: its processor, and the text of its .minisig file. */
  target?: string;
  signature?: string;
}

/** One push, or one upgrade. */
export interface Rollout {
  /** That of the order which first had it. */
  serial: number;
  /** The start of a push's digest, or a build's version. */
  name: string;
  /** The gateways that it is for, unless it is for the whole group. */
  only?: string[];
  files: RetainedFile[];
  /** For a push: the keys of the sections that it replaces, and the length of its trial. */
  sections?: string[];
  trialMs?: number;
}

/** All that a group is to do about its configuration or its build. The broker retains one of each kind. */
export interface GroupOrder extends GroupName {
  format: 1;
  kind: OrderKind;
  /** It is higher in each order than in the one before. */
  serial: number;
  /** The newest is first. */
  rollouts: Rollout[];
  /** The names of those that gateways are to undo. */
  takenBack: string[];
}

/** Asks one gateway for something. It holds for one connection of that gateway, and once. */
export interface FleetRequest extends GroupName {
  format: 1;
  kind: "request";
  id: string;
  session: string;
  requestId: string;
  subject: "logs" | "support";
}

export type Signed = GroupOrder | FleetRequest;
export type Sign = (message: Uint8Array) => Uint8Array;

export const MAX_SIGNED_BYTES: number = 64 * 1024;
// So that no signature of anything else, such as a build, can pass for one of these.
const PURPOSE = "sluice fleet\n";
const encoder = new TextEncoder();

export function signedMessage(content: Signed, sign: Sign): Uint8Array {
  const json = JSON.stringify(content);
  return encoder.encode(`${sign(encoder.encode(PURPOSE + json)).toBase64()}\n${json}`);
}

/** Throws a Refusal unless the key has signed it for this very purpose. */
export function readSigned<Kind extends Signed["kind"]>(
  payload: Uint8Array,
  publicKey: string,
  expected: GroupName & { kind: Kind },
): Kind extends "request" ? FleetRequest : GroupOrder {
  const text = payload.length > MAX_SIGNED_BYTES ? "" : new TextDecoder().decode(payload);
  const [, line = "", json = ""] = /^(\S+)\n(.*)$/s.exec(text) ?? [];
  const signature = attempt(() => Uint8Array.fromBase64(line));
  if (signature === undefined || !isSignedBy(publicKey, encoder.encode(PURPOSE + json), signature)) {
    throw new Refusal("invalid", "it is not signed by the key in fleet.publicKey");
  }
  const content = JSON.parse(json);
  if (content.format !== 1) throw new Refusal("invalid", "a newer Sluice has made it. Upgrade the gateway first");
  for (const key of ["account", "group", "kind"] as const) {
    if (content[key] !== expected[key]) {
      throw new Refusal("invalid", `it was signed for the ${key} ${quote(content[key])}`);
    }
  }
  return content;
}

/** The latest one that is meant for this gateway. */
export function rolloutFor({ rollouts }: GroupOrder, id: string): Rollout | undefined {
  return rollouts.find((rollout) => isFor(rollout, id));
}

export function isFor({ only }: Rollout, id: string): boolean {
  return only?.includes(id) ?? true;
}

/** The newest, and each older one that has a section which none of `isReplacing` after it replaces. */
export function withOwnSections(
  rollouts: readonly Rollout[],
  isReplacing: (rollout: Rollout) => boolean = () => true,
): Rollout[] {
  return rollouts.filter(({ sections = [] }, index) => {
    const replaced = rollouts.slice(0, index).filter(isReplacing).flatMap((newer) => newer.sections ?? []);
    return index === 0 || sections.some((key) => !replaced.includes(key));
  });
}
