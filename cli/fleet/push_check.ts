// Checks a push for each site, as `sluice check` would on that gateway. What only the gateway has gets a stand-in.

import { dirname, resolve } from "node:path";
import { leavesOf } from "../../core/admin/config_tree.ts";
import { UserError } from "../../core/base/errors.ts";
import { exists } from "../../core/base/files.ts";
import { counted, escapeControls } from "../../core/base/text.ts";
import { LOCAL_SECTIONS, type SiteValues } from "../../core/fleet/push/bundle.ts";
import { SECTION_OFF } from "../../core/fleet/push/site_text.ts";
import { checkConfig } from "../../core/gateway/config/check.ts";
import type { Config } from "../../core/gateway/config/config.ts";
import { warningsOf } from "../../core/gateway/config/warnings.ts";
import { firstFew } from "../../core/input/lists/questions.ts";
import { ConfigError } from "../../core/input/problem.ts";
import { secretSpans } from "../../core/input/secret_text.ts";
import { isRecord, mapAt, type ParsedSource, placeOf } from "../../core/input/source.ts";
import { readSource } from "../../core/input/yaml/read_source.ts";
import { REGISTRIES } from "../registries.ts";
import { RETAINED, type Template } from "./push_template.ts";
import type { SiteTable } from "./sites.ts";

export interface PushSource {
  file: string;
  text: string;
  template: Template;
  sites: SiteTable | undefined;
  /** What the command knows of the sections that a push cannot change, by keys such as "fleet.group". */
  known: Record<string, string | undefined>;
}

export interface CheckedPush {
  /** Of all sites together, as `Config.namedPaths`. */
  namedPaths: Map<string, Set<string>>;
  warnings: string[];
}

type Site = Pick<SiteTable["rows"][0], "values"> & { id?: string };

const STAND_IN_ID = "any-gateway";
const STAND_IN_SECRET = "c3RhbmQtaW4=";
const STAND_IN_HASH = `$scrypt$ln=14,r=8,p=5$${"A".repeat(22)}$${"A".repeat(43)}`;
const [MAX_SHOWN_LINES, MAX_NAMED_SITES] = [100, 3];

/** Throws a UserError that lists each fault once, with the sites that have it. */
export async function checkPush(push: PushSource): Promise<CheckedPush> {
  const sites: Site[] = push.sites?.rows ?? [{ values: { ID: STAND_IN_ID } }];
  const [errors, warnings] = [new Map<string, Site[]>(), new Map<string, Site[]>()];
  const add = (lines: Map<string, Site[]>, line: string, more: Site[]): unknown =>
    lines.get(line)?.push(...more) ?? lines.set(line, [...more]);
  const [namedPaths, checkedApps] = [new Map<string, Set<string>>(), new Set<string>()];
  const alike = Map.groupBy(
    sites,
    ({ values }) => JSON.stringify([...push.template.siteVariables].map((name) => values[name])),
  );
  for (const group of alike.values()) {
    try {
      const config = await checkSite(push, group, checkedApps);
      for (const [entry, paths] of config.namedPaths) {
        namedPaths.set(entry, new Set([...namedPaths.get(entry) ?? [], ...paths]));
      }
      for (const { part, message } of warningsOf(config)) {
        add(warnings, escapeControls(`Warning: ${part}: ${message}`), group);
      }
    } catch (error) {
      if (!(error instanceof ConfigError)) throw error;
      for (const line of error.message.split("\n").slice(0, -1)) add(errors, line, group);
    }
  }
  const describe = (lines: Map<string, Site[]>): string[] =>
    [...lines].slice(0, MAX_SHOWN_LINES).map(([line, some]) => {
      const ids = firstFew(some.map(({ id }) => id), MAX_NAMED_SITES);
      return push.sites === undefined ? line : `${line} (for ${escapeControls(ids)})`;
    });
  if (errors.size === 0) return { namedPaths, warnings: describe(warnings) };
  throw new UserError([...describe(errors), `${counted(errors.size, "error")}. Nothing was sent.`].join("\n"));
}

/** An app is loaded once for each set of its settings, since that takes a process. */
async function checkSite(push: PushSource, sites: Site[], checkedApps: Set<string>): Promise<Config> {
  const parsed = withValues(push, sites[0].values);
  const sections = parsed.source!.value as Record<string, unknown>;
  reportSecretsInCells(parsed);
  reportLocalSections(parsed, { ...push.known, "gateway.id": sites.length === 1 ? sites[0].values.ID : undefined });
  for (const [key, value] of Object.entries(sections)) {
    if (LOCAL_SECTIONS.includes(key) || (typeof value === "string" && SECTION_OFF.test(value))) delete sections[key];
  }
  sections.gateway = { account: push.known["gateway.account"] ?? "account", id: sites[0].values.ID };
  sections.ports ??= standInPorts(sections);
  const tls = mapAt(sections.mqtt, "tls");
  for (const key of ["cert", "key", "keyPassword"]) delete tls[key];
  if (typeof tls.ca === "string" && (tls.ca.startsWith("/") || !exists(resolve(dirname(push.file), tls.ca)))) {
    delete tls.ca;
  }
  const apps = JSON.stringify(sections.apps ?? null);
  const isThorough = !checkedApps.has(apps);
  checkedApps.add(apps);
  return await checkConfig(push.file, push.text, parsed, REGISTRIES, { isThorough });
}

function withValues({ text, template }: PushSource, values: SiteValues): ParsedSource {
  const empty = new Set<string>();
  const parsed = readSource(text, (name, typed) => {
    const key = template.secretVariables.get(name);
    if (key !== undefined) return key === "passwordHash" ? STAND_IN_HASH : STAND_IN_SECRET;
    const value = Object.hasOwn(values, name.toUpperCase()) ? values[name.toUpperCase()] : undefined;
    if (value === undefined && !typed!.includes(":-")) empty.add(name);
    return value;
  });
  // The template has been read already, so an empty cell is all that can be wrong here.
  const advice = {
    cause: `sites.csv has no value for ${[...empty].join(" or ")}`,
    fix: "fill it in, or give it a default",
  };
  // A site's values are no secrets, so messages may show them.
  parsed.source!.typedAs.clear();
  return { ...parsed, problems: parsed.problems.map((problem) => ({ ...problem, ...advice })) };
}

/** The template has none, so a URL's password that is no stand-in has come from sites.csv. */
function reportSecretsInCells({ source, problems }: ParsedSource): void {
  for (const [path, values] of leavesOf(source!.value)) {
    const urls = [values].flat().filter((value) => value.includes("://"));
    if (urls.every((url) => secretSpans(url).every((span) => url.slice(...span).includes(STAND_IN_SECRET)))) continue;
    const fix = "take it out of sites.csv, and write a variable with no column for it";
    problems.push({ ...placeOf(source!, path), path, cause: RETAINED, fix });
  }
}

/** They may be there for the sake of `sluice check`, if they say only what is so already. */
function reportLocalSections({ source, problems }: ParsedSource, known: PushSource["known"]): void {
  for (const section of LOCAL_SECTIONS) {
    for (const [key, value] of Object.entries(mapAt(source!.value, section))) {
      const path = [section, key];
      if (
        Object.hasOwn(known, path.join(".")) && (known[path.join(".")] ?? (key === "id" ? undefined : value)) === value
      ) continue;
      const advice = {
        cause: `a push cannot change ${section}`,
        fix: "remove it here, and edit the file on the gateway",
      };
      problems.push({ ...placeOf(source!, path), path, ...advice });
    }
  }
}

/** For a push that leaves the ports to each gateway. */
function standInPorts({ devices, apps }: Record<string, unknown>): Record<string, unknown> {
  const users = [
    ...Object.values(devices ?? {}),
    ...Object.values(mapAt(apps, "run")).map((app) => mapAt(app, "settings")),
  ];
  const names = new Set(users.filter(isRecord).map(({ port }) => port).filter((port) => typeof port === "string"));
  return Object.fromEntries([...names].map((name, index) => [name, { path: `/dev/stand-in-${index}`, baud: "9600" }]));
}
