// The places, the values and the errors of a draft, in the words of its forms.

import type { DraftProblem } from "../answers.ts";
import { base, tree } from "../draft/draft.ts";
import { type ConfigTree, isMap, mapAt, type TreePath, valueAt } from "../draft/tree.ts";
import { formatQuantity, plainNumber, unitsOfKey } from "../words/format.ts";
import { capitalised, choiceWords, labelOf } from "../words/label.ts";
import { plainText, sentence } from "../words/plain_text.ts";
import { type FormKey, keyAt } from "./shape.ts";

/** What the gateway shows in the place of a secret. */
export const PLACEHOLDER = /__hidden_[\da-f]{8}__/;

export function flagOf(text: string): boolean | undefined {
  return /^(true|yes|on|1)$/i.test(text.trim()) ? true : /^(false|no|off|0)$/i.test(text.trim()) ? false : undefined;
}

/** Such as "meter › Points › power › Address". `within` is the tree that has the key. */
export function placeWords(path: TreePath, within: ConfigTree | undefined = tree.value): string {
  const words = path.map((name, index) => {
    const [parent, key] = [keyAt(within, path.slice(0, index)), keyAt(within, path.slice(0, index + 1))];
    if (Array.isArray(valueAt(within, path.slice(0, index)))) return `number ${Number(name) + 1}`;
    return parent?.shape.fields && key ? labelOf(key.trail).name : name;
  });
  return words.slice(path[0] === "devices" && path.length > 1 ? 1 : 0).join(" › ") || "The file";
}

/** A secret is never shown, not even one that has just been typed. */
export function valueWords(key: FormKey | undefined, value: ConfigTree | undefined): string {
  if (value === undefined || value === null) return "not set";
  if (Array.isArray(value)) return value.map((item) => valueWords(key, item)).join(", ");
  if (isMap(value)) {
    return `(${Object.entries(value).map(([name, each]) => `${name} ${valueWords(undefined, each)}`).join(", ")})`;
  }
  const label = labelOf(key?.trail ?? []);
  if (label.isSecret || key?.trail.includes("settings")) return "hidden";
  const [units, flag] = [
    unitsOfKey(key?.trail.at(-1) ?? ""),
    key?.shape.scalar?.kind === "flag" ? flagOf(value) : undefined,
  ];
  if (flag !== undefined) return flag ? "yes" : "no";
  if (key?.trail.at(-1) === "driver") return labelOf([value]).name;
  if (units && /^\d+$/.test(value)) return formatQuantity(Number(value), units);
  const shown = choiceWords(label, value).replace(PLACEHOLDER, "•••").replace(/(?<=:\/\/[^/:@]*:)[^/]+(?=@)/, "•••");
  return `${shown || "empty"}${label.unit ? ` ${label.unit}` : ""}`;
}

export function problemWords({ path, cause, fix, file }: DraftProblem): string {
  const [key, parent] = file === undefined ? [path, path.slice(0, -1)].map((each) => keyAt(tree.value, each)) : [];
  const value = valueAt(tree.value, path);
  const own = key && (ownProblem(key, value) ?? lostDevice(key, value));
  if (own !== undefined) return own;
  if (key && value === undefined && key.shape.entries) {
    const sources = Object.entries({ columns: "a list", profile: "a profile" }).filter(([each]) =>
      parent?.shape.fields?.[each]
    );
    return `Add at least one ${labelOf(key.trail).noun ?? "entry"}${
      sources.length > 0 ? `, here or from ${sources.map(([, words]) => words).join(" or ")}` : ""
    }.`;
  }
  if (key && (value === undefined || value === "") && (value === "" || parent?.shape.required.includes(path.at(-1)!))) {
    return "Fill this in.";
  }
  const trail = file === undefined ? (key?.shape.fields && isMap(value) ? key : parent)?.trail : ["points"];
  const advice = fix === undefined ? "" : ` ${sentence(capitalised(plainText(fix, trail)))}`;
  return sentence(plainText(cause, trail)) + advice;
}

/** The gateway gives a range in milliseconds or bytes, and a form takes other units. */
function ownProblem({ trail, shape: { scalar } }: FormKey, value: ConfigTree | undefined): string | undefined {
  const units = unitsOfKey(trail.at(-1)!);
  if (units === undefined || scalar?.min === undefined || typeof value !== "string" || value.includes("${")) return;
  if (plainNumber(value) === undefined) return "Enter a number such as 1.5, with no separator for thousands.";
  if (Number(value) < scalar.min || Number(value) > scalar.max!) {
    return `Enter from ${formatQuantity(scalar.min, units)} to ${formatQuantity(scalar.max!, units)}.`;
  }
}

/** To the gateway, a device that the draft removes or renames has never existed. */
function lostDevice({ trail }: FormKey, value: ConfigTree | undefined): string | undefined {
  if (!["expr", "clear", "writeTo", "devices"].includes(trail.at(-1)!)) return;
  const names = [value].flat().flatMap((text) =>
    typeof text === "string" ? [text, ...text.split(/['"]/), ...text.split(/[^\p{L}\p{N}_]+/u)] : []
  );
  const [before, now] = [base.value?.tree, tree.value].map((each) => mapAt(each, ["devices"]));
  const lost = names.find((name) => Object.hasOwn(before, name) && !Object.hasOwn(now, name));
  return lost && `It uses the device ${lost}, which these changes remove or rename. Change it too.`;
}
