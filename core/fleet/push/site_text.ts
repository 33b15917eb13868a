// Makes a gateway's next configuration of its own text and a push. It takes long, so a worker does it.

import { createHash } from "node:crypto";
import { normalize } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { type Document, isMap, isPair, isScalar, type Pair, type Scalar, visit, type YAMLMap } from "yaml";
import { treeOf } from "../../admin/config_tree.ts";
import { attempt } from "../../base/attempt.ts";
import { Refusal } from "../../base/errors.ts";
import { quote } from "../../base/text.ts";
import { isVariable } from "../../input/secret_text.ts";
import { type Environment, isRecord, mapAt, MERGE_KEY, NULL_TEXT, VARIABLE_SYNTAX } from "../../input/source.ts";
import { parseTextDocument } from "../../input/yaml/yaml_syntax.ts";
import {
  isPlainName,
  LOCAL_SECTIONS,
  type PushBundle,
  type PushFiles,
  SETS_FOLDER,
  type SiteValues,
} from "./bundle.ts";
import { isSecretAt, isSecretVariable } from "./secret_places.ts";

export interface SiteChange {
  text: string;
  /** The keys of those that it replaces. */
  sections: string[];
  isUplinkChanged: boolean;
  /** As a bundle has them. */
  files: PushFiles;
  /** The files of its sets, by their places beside the configuration. */
  setFiles: PushFiles;
}

/** A section with this value is removed. */
export const SECTION_OFF = /^off$/i;
const SET_KEYS = ["directory", "project", "ca"];

/** Throws a Refusal. */
export function changeForSite(
  bundle: PushBundle,
  name: string,
  id: string,
  ownText: string,
  environment: Environment,
): SiteChange {
  if (bundle.sites !== undefined && !Object.hasOwn(bundle.sites, id)) {
    throw new Refusal("invalid", `sites.csv has no row for ${quote(id)}. Add one, and push again.`);
  }
  const pushed = parseTextDocument(bundle.text);
  const sections = pairsOf(pushed).map(keyOf);
  const local = sections.find((key) => LOCAL_SECTIONS.includes(key) || key === MERGE_KEY);
  if (local !== undefined) throw new Refusal("invalid", `A push cannot change ${local}. Edit the file on the gateway.`);
  const setFiles: PushFiles = {};
  const places = new Map(
    Object.entries(bundle.sets).map(([name, files]) => {
      const folder = `${SETS_FOLDER}/${digestOfSet(files)}`;
      for (const [path, content] of Object.entries(files)) setFiles[`${folder}/${path}`] = content;
      return [name, `${folder}/${name}`];
    }),
  );
  const outside = Object.keys({ ...bundle.files, ...setFiles }).find((name) => !isPlainName(name));
  if (outside !== undefined) throw new Refusal("invalid", `${quote(outside)} is not beside the configuration.`);

  const own = parseTextDocument(ownText);
  visitValues(pushed, (node, keys) => {
    const typed = node.value;
    const filled = withSiteValues(typed, keys, { ...bundle.sites?.[id], ID: id });
    const isUnset = isSecretAt(keys) && isVariable(filled) && environment(filled.slice(2, -1)) === undefined;
    const ownSecret = isUnset ? own.getIn(keys) : undefined;
    const place = SET_KEYS.includes(keys.at(-1)!) ? places.get(normalize(`${filled}/.`)) : undefined;
    node.value = place ?? (typeof ownSecret === "string" ? ownSecret : filled);
    if (node.value !== typed && NULL_TEXT.test(node.value)) node.type = "QUOTE_DOUBLE";
  });
  const root = pushed.contents as YAMLMap;
  root.items = root.items.filter(({ value }) => !isScalar(value) || !SECTION_OFF.test(`${value.value}`));
  for (const { key } of root.items as Pair<Scalar>[]) {
    key.commentBefore = [` From the push ${name}`, key.commentBefore].filter(Boolean).join("\n");
  }
  return { ...withSections(ownText, pushed, sections), files: bundle.files, setFiles };
}

/** Puts these sections back as an earlier text had them. */
export function changeBack(ownText: string, earlierText: string, sections: string[]): SiteChange {
  const change = withSections(ownText, parseTextDocument(earlierText), sections);
  const text = isDeepStrictEqual(treeOf(change.text), treeOf(earlierText)) ? earlierText : change.text;
  return { ...change, text, files: {}, setFiles: {} };
}

/** Fills in every variable but those of secrets. */
function withSiteValues(typed: string, keys: readonly string[], values: SiteValues): string {
  return typed.replace(VARIABLE_SYNTAX, (match, name: string | undefined, fallback: string | undefined, at: number) => {
    if (name === undefined || isSecretVariable(keys, typed.slice(0, at), typed.slice(at + match.length))) return match;
    const value = Object.hasOwn(values, name.toUpperCase()) ? values[name.toUpperCase()] : fallback;
    if (value === undefined) throw new Refusal("invalid", `sites.csv gives no ${name} for ${keys.join(".")}.`);
    return value.replaceAll("${", () => "$${");
  });
}

/** The sections go to the end, in their own order, so that their aliases still follow their anchors. JSON stays JSON. */
function withSections(
  ownText: string,
  source: Document,
  sections: string[],
): Pick<SiteChange, "text" | "sections" | "isUplinkChanged"> {
  const isJson = isRecord(attempt(() => JSON.parse(ownText)));
  const document = parseTextDocument(ownText, { schema: isJson ? "json" : "failsafe" });
  if (isJson) {
    visitValues(source, (node: Scalar) => {
      if (node.type !== "PLAIN") return;
      const text = `${node.value}`;
      // A number keeps its quotes unless it comes out of JSON as it was typed.
      const value = NULL_TEXT.test(text) ? null : attempt(() => JSON.parse(text));
      if (value === null || `${value}` === text && value !== undefined) node.value = value;
    });
  }
  (document.contents as YAMLMap).items = [
    ...pairsOf(document).filter((pair) => !sections.includes(keyOf(pair))),
    ...pairsOf(source).filter((pair) => sections.includes(keyOf(pair))),
  ];
  const text = attempt(() =>
    isJson ? `${JSON.stringify(document.toJS(), null, 2)}\n` : document.toString({ lineWidth: 0 })
  );
  if (text === undefined) {
    throw new Refusal(
      "invalid",
      "The gateway's file has an alias of something that would be replaced. Push its section too.",
    );
  }
  const isUplinkChanged = !isDeepStrictEqual(mapAt(treeOf(ownText), "mqtt"), mapAt(treeOf(text), "mqtt"));
  return { text, sections, isUplinkChanged };
}

function visitValues(document: Document, onValue: (node: Scalar<string>, keys: string[]) => void): void {
  visit(document, {
    Scalar(role, node, ancestors): void {
      if (role !== "key" && typeof node.value === "string") {
        onValue(node as Scalar<string>, ancestors.filter(isPair).map(keyOf));
      }
    },
  });
}

export function pairsOf({ contents }: Document): Pair[] {
  return isMap(contents) ? contents.items : [];
}

export function keyOf({ key }: Pair): string {
  return `${isScalar(key) ? key.value : key}`;
}

function digestOfSet(files: PushFiles): string {
  const hash = createHash("sha256");
  for (const [name, content] of Object.entries(files)) hash.update(`${name}\0${content.length}\0`).update(content);
  return hash.digest("hex").slice(0, 12);
}
