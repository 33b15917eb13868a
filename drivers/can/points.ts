// Signals as points: their names, the user's choice of them, and their types.

import { ERROR_SUFFIX } from "../../core/input/fields.ts";
import type { PointSpec } from "../../core/pipeline/points/point.ts";
import type { PointRules } from "../../core/pipeline/points/rules.ts";
import { crc32 } from "../../core/pipeline/store/codec/checksum.ts";
import { formatId } from "./protocol/frame.ts";
import type { CanMessage, CanSignal } from "./protocol/model.ts";
import { isEnumeration, typeOf } from "./protocol/values.ts";

export interface CanChannel {
  /** That of its point. */
  readonly name: string;
  readonly message: CanMessage;
  readonly signal: CanSignal;
}

const MAX_NAME_CHARACTERS = 64;

/**
 * A channel for every signal. A name that is not unique gets its message's before it, and if need be its identifier.
 * That depends on neither the order of the file nor the user's choice of signals. Those of `profile` keep their names.
 */
export function channelsOf(profile: readonly CanMessage[], dbc: readonly CanMessage[]): CanChannel[] {
  const all = [...profile, ...dbc].flatMap((message) =>
    message.signals.map((signal) => ({ name: asPointName(signal.name), message, signal }))
  );
  const qualifiers: ((channel: CanChannel, index: number) => string)[] = [
    ({ message, signal }) => `${message.name}_${signal.name}`,
    ({ message, signal }) => `${message.name}_${formatId(message.id)}_${signal.name}`,
    ({ name }, index) => `${name}_${index}`,
  ];
  for (const qualified of qualifiers) {
    const byName = Map.groupBy(all, ({ name }) => name);
    // A metric that ends so gives the reason why another point is bad.
    const isTaken = (name: string): boolean =>
      byName.get(name)!.length > 1 || (name.endsWith(ERROR_SUFFIX) && byName.has(name.slice(0, -ERROR_SUFFIX.length)));
    all.forEach((channel, index) => {
      if (isTaken(channel.name) && !profile.includes(channel.message)) {
        channel.name = asPointName(qualified(channel, index));
      }
    });
  }
  return all;
}

/** A name that is too long keeps its start, and ends in a checksum of the whole. */
function asPointName(typed: string): string {
  const name = typed.replace(/[^\p{L}\p{N}_-]/gu, "_");
  if (name.length <= MAX_NAME_CHARACTERS) return name;
  const checksum = crc32(new TextEncoder().encode(name)).toString(16).padStart(8, "0");
  return `${name.slice(0, MAX_NAME_CHARACTERS - 1 - checksum.length).toWellFormed()}_${checksum}`;
}

/** A pattern stands for points, or for `MESSAGE.SIGNAL` if it has a dot. A `*` is any text, and letter case is ignored. */
export function matching(pattern: string, channels: readonly CanChannel[]): CanChannel[] {
  const parts = pattern.trim().toLowerCase().split("*");
  return channels.filter(({ name, message, signal }) =>
    (pattern.includes(".") ? [`${message.name}.${signal.name}`] : [name, signal.name])
      .some((text) => hasParts(text.toLowerCase(), parts))
  );
}

function hasParts(text: string, parts: readonly string[]): boolean {
  if (parts.length === 1 || !text.startsWith(parts[0])) return text === parts[0] && parts.length === 1;
  let at = parts[0].length;
  for (const part of parts.slice(1, -1)) {
    at = text.indexOf(part, at);
    if (at < 0) return false;
    at += part.length;
  }
  return text.slice(at).endsWith(parts.at(-1)!);
}

/** A point whose own rules treat it as a number does not take the names of its values. */
export function specOf({ name, signal }: CanChannel, { map, min, max, decimals, kind }: PointRules = {}): PointSpec {
  const type = typeOf(signal);
  if (!isEnumeration(signal) || (map ?? min ?? max ?? decimals ?? kind) !== undefined) {
    return { name, type, unit: signal.unit, ...signal.isCounter && { kind: "counter" }, writable: false };
  }
  const byValue = new Map(signal.names!.entries().map(([raw, text]) => [`${raw}`, text]));
  return { name, type: "string", writable: false, names: { byValue, rawType: type } };
}
