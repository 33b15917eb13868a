import { readdirSync } from "node:fs";
import { join, relative, resolve } from "node:path";
import { isMap, type YAMLMap } from "yaml";
import { attempt } from "../../core/base/attempt.ts";
import { UserError } from "../../core/base/errors.ts";
import { counted, escapeControls, quote } from "../../core/base/text.ts";
import {
  isPlainName,
  LOCAL_SECTIONS,
  packBundle,
  type PushBundle,
  type PushFiles,
} from "../../core/fleet/push/bundle.ts";
import { keyOf, pairsOf } from "../../core/fleet/push/site_text.ts";
import { retainedFileOf } from "../../core/fleet/retained_files.ts";
import { readConfigText } from "../../core/gateway/config/load.ts";
import { MAX_NAMED_FILE_BYTES, readNamedFile } from "../../core/gateway/config/named_files.ts";
import { type Command, parseArguments, readArgument } from "../../core/input/command.ts";
import { integer } from "../../core/input/fields.ts";
import { parseYaml } from "../../core/input/yaml/yaml_syntax.ts";
import { DEFAULT_APPS_FOLDER } from "../../services/apps/schema.ts";
import { addRollout } from "./orders.ts";
import { type CheckedPush, checkPush, type PushSource } from "./push_check.ts";
import { readTemplate } from "./push_template.ts";
import { onlyOption, ORDER_OPTIONS, orderTarget, sendOrder } from "./rollout.ts";
import { readSites } from "./sites.ts";

const [CONFIG_NAME, SITES_NAME] = ["sluice.yaml", "sites.csv"];
const MAX_FILES = 1000;
const NAME_CHARACTERS = 8;
const PRIVATE_KEY = /-----BEGIN [A-Z ]*PRIVATE KEY-----|^untrusted comment: .*secret key/m;

export const push: Command = async (args) => {
  const { options, flags, operands: [folder] } = parseArguments(args, {
    options: [...ORDER_OPTIONS, "only", "trial-ms"],
    flags: ["wait", "check"],
    operands: ["DIR"],
  });
  const [only, typedMs] = [onlyOption(options.only), options["trial-ms"]];
  const trialMs = typedMs === undefined ? undefined : readArgument("--trial-ms", integer(1000, 3_600_000), typedMs);
  const target = flags.has("check") ? undefined : await orderTarget("push", options);
  const source = await readFolder(folder, {
    "gateway.account": options.account,
    "fleet.group": options.group,
    "fleet.publicKey": target?.book.key.publicKey,
  });
  const sites = source.sites?.rows.map(({ id }) => id);
  const stranger = only?.find((id) => sites?.includes(id) === false);
  if (stranger !== undefined) throw new UserError(`--only: ${quote(stranger)} has no row in ${SITES_NAME}. Add one.`);
  const checked = await checkPush(source);
  for (const line of [...unusedColumns(source), ...checked.warnings]) console.error(line);
  const bundle = await bundleOf(folder, source, checked);
  const content = packBundle(bundle);
  const file = { ...retainedFileOf(content), content };
  const name = file.digest.slice(0, NAME_CHARACTERS);
  const names = [bundle.files, ...Object.values(bundle.sets)].flatMap(Object.keys);
  const whom = sites === undefined ? "every gateway" : counted(sites.length, "site");
  console.log(escapeControls(`It is valid for ${whom}, and has ${[CONFIG_NAME, ...names].join(", ")}.`));
  if (target === undefined) return;
  const sections = pairsOf(parseYaml(bundle.text).document!).map(keyOf);
  await sendOrder(target, flags.has("wait"), async (client) => {
    const { rollouts } = await addRollout(client, target.book, { name, only, sections, trialMs, files: [file] });
    return { summary: `The push ${name} is at the broker.`, only: rollouts[0].only, sites };
  });
};

async function readFolder(folder: string, known: PushSource["known"]): Promise<PushSource> {
  const names = attempt(() => readdirSync(folder));
  if (names === undefined) throw new UserError(`${folder} is no folder. Give the one that has ${CONFIG_NAME}.`);
  // A sites.csv that is passed over for its capitals would send the defaults to all.
  const [file, sitesFile] = [CONFIG_NAME, SITES_NAME].map((name) =>
    join(folder, names.includes(name) ? name : names.find((other) => other.toLowerCase() === name) ?? name)
  );
  const workbook = names.find((name) => /^sites\.(xlsx?|ods|tsv|csv\.\w+)$/i.test(name));
  const [text, sites] = [await readConfigText(file), await readSites(sitesFile)];
  if (sites === undefined && workbook !== undefined) {
    throw new UserError(`${workbook} is not read. Save it as ${SITES_NAME}.`);
  }
  return { file, text, sites, known, template: readTemplate(file, text, sites?.columns) };
}

function unusedColumns({ sites, template }: PushSource): string[] {
  const unused = sites?.columns.filter((name) => name !== "ID" && !template.siteVariables.has(name)) ?? [];
  return unused.map((name) => `Warning: no variable has the name of the column ${quote(name)}, so it is not sent.`);
}

async function bundleOf(
  folder: string,
  { text, sites, template }: PushSource,
  checked: CheckedPush,
): Promise<PushBundle> {
  const document = parseYaml(text).document!;
  (document.contents as YAMLMap).items = pairsOf(document).filter((pair) => !LOCAL_SECTIONS.includes(keyOf(pair)));
  // The gateway puts the folder's new place under this key.
  const apps = document.get("apps", true);
  if (isMap(apps) && !apps.has("directory")) apps.add(document.createPair("directory", DEFAULT_APPS_FOLDER));
  const used = (values: object): [string, string][] =>
    Object.entries(values).filter(([name]) => template.siteVariables.has(name));
  const bundle: PushBundle = {
    text: document.toString({ lineWidth: 0 }),
    sites: sites && Object.fromEntries(sites.rows.map(({ id, values }) => [id, Object.fromEntries(used(values))])),
    files: {},
    sets: {},
  };
  for (const [entry, paths] of checked.namedPaths) {
    for (const path of paths) {
      const [name, info] = [relative(resolve(folder), path), await Deno.stat(path).catch(() => undefined)];
      if (info === undefined) continue;
      if (!isPlainName(name)) {
        throw new UserError(
          `${entry.replaceAll("/", ".")} names ${path}. Move it into ${folder}, and name it from there.`,
        );
      }
      if (info.isFile && entry.startsWith("devices/")) Object.assign(bundle.files, await readFiles(folder, [name]));
      else bundle.sets[name] = await readFiles(folder, info.isFile ? [name] : namesBelow(folder, name));
    }
  }
  return bundle;
}

/** Hidden files, and the packages that only an editor needs, are left out. */
function namesBelow(folder: string, name: string): string[] {
  const names = readdirSync(join(folder, name), { recursive: true, encoding: "utf8" }).map((below) => join(name, below))
    .filter((each) => isPlainName(each) && !each.includes("node_modules/") && Deno.statSync(join(folder, each)).isFile);
  if (names.length > MAX_FILES) throw new UserError(`${join(folder, name)} has over ${MAX_FILES} files. Remove some.`);
  return names.sort();
}

async function readFiles(folder: string, names: string[]): Promise<PushFiles> {
  const files: PushFiles = {};
  for (const name of names) {
    const [path, content] = [join(folder, name), await readNamedFile(join(folder, name))];
    if (content === undefined) {
      throw new UserError(`${path} cannot be read, or has over ${MAX_NAMED_FILE_BYTES} bytes.`);
    }
    if (PRIVATE_KEY.test(new TextDecoder().decode(content))) {
      throw new UserError(`${path} has a private key, and a push is retained at the broker. Take the key out.`);
    }
    files[name] = content;
  }
  return files;
}
