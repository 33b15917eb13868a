import * as v from "valibot";
import { quote, suggest } from "../../core/base/text.ts";
import { choice, ERROR_SUFFIX, field, flag, integer, name, nameObjection, text } from "../../core/input/fields.ts";
import type { LoadContext } from "../../core/input/load_context.ts";
import { isRecord } from "../../core/input/source.ts";
import { namedMap, oneOrList, section } from "../../core/input/structure.ts";
import { commonDeviceEntries, DAY_MS, pointMap, requirePortOrHost } from "../../core/pipeline/devices/device_entry.ts";
import { checkFormat, completeFormat, FORMAT_ENTRIES, lineEnd } from "../../core/pipeline/devices/kit/line_format.ts";
import type { FrameCheck } from "../../core/pipeline/devices/kit/line_reader.ts";
import type { PointSpec } from "../../core/pipeline/points/point.ts";
import { RULE_ENTRIES } from "../../core/pipeline/points/rules.ts";
import { readTemplate } from "../../core/pipeline/publish/fields.ts";
import { TEMPLATE_FIELDS } from "../../core/pipeline/publish/topic.ts";
import { checksumField, compileChecksum } from "./checksum.ts";
import { profileField } from "./profiles/built_in.ts";
import { compilePattern, type Extractor } from "./pattern.ts";

// The first port of most serial servers.
export const DEFAULT_TCP_PORT = 4001;
const MAX_PATTERN_CHARACTERS = 2048;
const MAX_SUBTOPIC_LEVELS = 8;
const [MAX_REQUESTS, MAX_REQUEST_CHARACTERS] = [64, 1024];

const SUBTOPIC = `up to ${MAX_SUBTOPIC_LEVELS} levels of a topic, such as data or scans/front`;

function readSubtopic(typed: string): string | undefined {
  const levels = typed.split("/");
  return levels.length <= MAX_SUBTOPIC_LEVELS && !levels.some(nameObjection) ? typed : undefined;
}

const pointType = choice(
  ["string", "bool", "int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"],
  { text: "string", boolean: "bool", int: "int64", integer: "int64", number: "float64", float: "float64" },
);

/** With a field in it, `topic` is a whole template, as it is for other devices. */
export function isTemplate(topic: string): boolean {
  return TEMPLATE_FIELDS.some((name) => topic.includes(`{${name}}`));
}

const patternField = text("a regular expression with named groups, in single quotes", MAX_PATTERN_CHARACTERS);
// Control characters are allowed, since many a request is one, such as ENQ.
const requestText = field(
  `what to send, in up to ${MAX_REQUEST_CHARACTERS} characters`,
  (typed) => typed !== "" && typed.length <= MAX_REQUEST_CHARACTERS ? typed : undefined,
);
const requestWithPattern = section({ send: requestText, pattern: v.optional(patternField) });
const bareRequest = v.pipe(requestText, v.transform((send) => ({ send, pattern: undefined })));
const requestEntry = v.pipe(
  v.lazy((input) => isRecord(input) ? requestWithPattern : bareRequest),
  v.description('what to send, such as "SI"'),
);

export const linesSchema = section({
  ...commonDeviceEntries(DEFAULT_TCP_PORT),
  // An entry that has this key is checked by the schema of profiles instead.
  profile: v.optional(profileField),
  ...FORMAT_ENTRIES,
  checksum: v.optional(checksumField),
  metric: v.optional(name(), "message"),
  topic: v.optional(
    field(
      SUBTOPIC,
      (typed) => isTemplate(typed) && typeof readTemplate(typed) === "string" ? typed : readSubtopic(typed),
    ),
    "data",
  ),
  damaged: v.optional(choice(["report", "count"]), "report"),
  echo: v.optional(flag(), false),
  forwardTopic: v.optional(field(SUBTOPIC, readSubtopic), "forward"),
  forwardMetric: v.optional(name(), "message"),
  lineEnd: v.optional(lineEnd()),
  ignore: v.optional(lineEnd()),
  suffix: v.optional(lineEnd()),
  request: v.optional(oneOrList(requestEntry, MAX_REQUESTS)),
  everyMs: v.optional(integer(1, DAY_MS)),
  timeoutMs: v.optional(integer(1, 60_000)),
  pattern: v.optional(patternField),
  points: v.optional(
    pointMap(
      section({
        type: v.optional(pointType, "string"),
        unit: v.optional(text("a unit", 64)),
        ...RULE_ENTRIES,
        xpath: v.optional(text("an XPath 1.0 expression", MAX_PATTERN_CHARACTERS)),
      }),
    ),
  ),
  namespaces: v.optional(namedMap(text("the URI of a namespace", 1024), { noun: "prefix", maxEntries: 32 })),
  decimalComma: v.optional(flag(), false),
}, (context) => {
  const { has, report } = context;
  requirePortOrHost(context);
  checkFormat(context);
  if (context.valid.checksum?.afterDelimiter && !(context.valid.delimiter instanceof Uint8Array)) {
    report("checksum", "afterDelimiter needs the bytes that the checksum follows", 'add "delimiter:", such as ETX');
  }
  const { request, report: { when } = {}, topic = "data" } = context.valid;
  if (!has("request") && (when === "poll" || when === "change")) {
    report("report", "every line is a message of its own", 'remove it, or write "when: window" or "when: never"');
  }
  if (has("report") && topic !== "data" && !isTemplate(topic)) {
    report("report", "its messages have the usual subtopic", "remove it, or topic");
  }
  for (const key of ["everyMs", "timeoutMs"] as const) {
    if (has(key) && !has("request")) report(key, "nothing is asked", 'add "request:" with what to send');
  }
  if (has("request") && context.valid.echo) report("echo", "it would send each answer back", "remove it");
  const paths = Object.values(context.valid.points ?? {}).map(({ xpath }) => xpath);
  if (has("pattern") && paths.some(Boolean)) report("pattern", "the points have XPaths", "remove one or the other");
  if (!has("pattern") && !request?.some(({ pattern }) => pattern) && !paths.every(Boolean)) {
    report("points", "nothing fills them", 'add "pattern:" with a group for each, or give each an "xpath"');
  }
});

export type TypedLines = v.InferOutput<typeof linesSchema>;

export interface LineRequest {
  send: string;
  /** Its own, or else the device's. */
  extractor?: Extractor;
}

export interface Asking {
  requests: LineRequest[];
  everyMs: number;
  timeoutMs: number;
}

export interface LinesSettings extends TypedLines {
  lineEnd: Uint8Array;
  check?: FrameCheck;
  trailerBytes?: number;
  extractor?: Extractor;
  asking?: Asking;
  /** The line itself, and then the extractor's. */
  specs: PointSpec[];
}

export async function loadLines(typed: TypedLines, context: LoadContext): Promise<LinesSettings | undefined> {
  const { pattern, points = {}, metric, encoding, delimiter } = typed;
  const paths = Object.entries(points).flatMap(([name, { xpath }]) => xpath === undefined ? [] : [[name, xpath]]);
  let extractor: Extractor | undefined;
  if (pattern !== undefined) extractor = await compilePattern(pattern, ["pattern"], context);
  else if (paths.length > 0) {
    const { compileXPaths } = await import("./xpath.ts");
    extractor = compileXPaths(Object.fromEntries(paths), typed.namespaces, delimiter, context);
  }
  if ((pattern !== undefined || paths.length > 0) && extractor === undefined) return undefined;
  const requests: LineRequest[] = [];
  for (const [index, { send, pattern }] of (typed.request ?? []).entries()) {
    if (encoding.encode(send) === undefined) {
      return void context.report(["request"], `${quote(send)} cannot be written as ${encoding.name}`, "correct it");
    }
    const own = pattern === undefined ? undefined : await compilePattern(pattern, ["request", index], context);
    if (pattern !== undefined && own === undefined) return undefined;
    requests.push({ send, extractor: own ?? extractor });
  }
  const groups = [
    ...new Set((typed.request ? requests : [{ extractor }]).flatMap((each) => each.extractor?.names ?? [])),
  ];
  const strangers = Object.keys(points).filter((name) => !groups.includes(name));
  for (const name of strangers) {
    context.report(["points", name], "the pattern has no group of this name", suggest(name, groups));
  }
  if (strangers.length > 0) return undefined;
  const names = [metric, ...groups];
  const clash = names.find((name, index) => names.indexOf(name) < index || names.includes(name + ERROR_SUFFIX));
  if (clash !== undefined) {
    return void context.report(
      ["pattern"],
      `two metrics would be called ${clash} or ${clash}${ERROR_SUFFIX}`,
      "rename a group",
    );
  }
  const usualEnd = encoding.isBinary ? new Uint8Array() : Uint8Array.of(0x0d, 0x0a);
  return {
    ...completeFormat(typed),
    ...typed.checksum && compileChecksum(typed.checksum, typed),
    lineEnd: typed.lineEnd ?? (delimiter instanceof Uint8Array ? delimiter : usualEnd),
    extractor,
    asking: typed.request && { requests, everyMs: typed.everyMs ?? 1000, timeoutMs: typed.timeoutMs ?? 1000 },
    specs: [
      { name: metric, type: "string", writable: false },
      ...groups.map((name): PointSpec => ({
        name,
        type: points[name]?.type ?? "string",
        unit: points[name]?.unit,
        writable: false,
      })),
    ],
  };
}
