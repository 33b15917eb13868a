// These work on the folders themselves, so they serve a stopped gateway as well as a running one.

import { messageOf, Refusal, UserError } from "../../core/base/errors.ts";
import { escapeControls, quote, suggest } from "../../core/base/text.ts";
import { loadConfig } from "../../core/gateway/config/load.ts";
import { configuredInstances } from "../../core/gateway/config/pki_instances.ts";
import { type Command, configFile, parseArguments, readArgument, UsageError } from "../../core/input/command.ts";
import { integer } from "../../core/input/fields.ts";
import { isPkcs12, readPkiFile } from "../../core/pki/key_files.ts";
import { RemoteInstance } from "../../core/pki/remote_instance.ts";
import { REGISTRIES } from "../registries.ts";
import { askPassword, requireOneLine } from "./ask_password.ts";
import { printEntries, printListing, printOwn } from "./output.ts";

const CHOOSING = ["config", "instance"] as const;
type Choice = Partial<Record<typeof CHOOSING[number], string>>;

export const list: Command = async (args) => {
  const { options, flags } = parseArguments(args, { options: CHOOSING, flags: ["json"] });
  const listings: Record<string, object> = {};
  for (const instance of await instancesOf(options)) {
    const listing = listings[instance.settings.instance] = await runAndClose(instance, ({ call }) => call("list"));
    if (!flags.has("json")) printListing(instance.settings, listing);
  }
  if (flags.has("json")) console.log(JSON.stringify(listings, null, 2).split("\n").map(escapeInJson).join("\n"));
};

export const trust: Command = async (args) => {
  const syntax = { options: CHOOSING, flags: ["users", "issuer"], operands: ["ID"] } as const;
  const { options, flags, operands: [id] } = parseArguments(args, syntax);
  const target = { users: flags.has("users"), issuer: flags.has("issuer") };
  printEntries(await withInstance(options, ({ call }) => call("trust", id, target)));
};

export const reject: Command = async (args) => {
  const syntax = { options: CHOOSING, flags: ["users"], operands: ["ID"] } as const;
  const { options, flags, operands: [id] } = parseArguments(args, syntax);
  printEntries(await withInstance(options, ({ call }) => call("reject", id, { users: flags.has("users") })));
};

export const importFile: Command = async (args) => {
  const syntax = { options: CHOOSING, flags: ["users", "issuer", "own"], operands: ["FILE"] } as const;
  const { options, flags, operands: [path] } = parseArguments(args, syntax);
  if (flags.has("own") && flags.size > 1) throw new UsageError("--own excludes --users and --issuer.");
  const bytes = await readPkiFile(path).catch((error) => {
    throw new UserError(`${escapeControls(path)}: ${messageOf(error)}. Give the path of a certificate or a CRL.`);
  });
  const password = isPkcs12(bytes) ? await askPassword("The file's password: ") : undefined;
  if (flags.has("own")) return printOwn(await withInstance(options, ({ call }) => call("importOwn", bytes, password)));
  const target = { users: flags.has("users"), issuer: flags.has("issuer") };
  printEntries(await withInstance(options, ({ call }) => call("importFile", bytes, target, password)));
};

export const csr: Command = async (args) => {
  const { options } = parseArguments(args, { options: CHOOSING });
  console.log((await withInstance(options, ({ call }) => call("signingRequest"))).trimEnd());
};

export const renew: Command = async (args) => {
  const { options, flags } = parseArguments(args, { options: [...CHOOSING, "days"], flags: ["new-key", "force"] });
  const days = options.days === undefined ? undefined : readArgument("--days", integer(1, 36_500), options.days);
  const renewal = { days, newKey: flags.has("new-key"), force: flags.has("force") };
  printOwn(await withInstance(options, ({ call }) => call("renew", renewal)));
  console.log("Clients must trust the new certificate. A running gateway takes it up within seconds.");
};

export const changePassword: Command = async (args) => {
  const { options, flags } = parseArguments(args, { options: CHOOSING, flags: ["old"] });
  const prompts = flags.has("old") ? ["Old password: "] : ["New password: ", "Again: "];
  const password = requireOneLine(await askPassword(...prompts));
  const change = flags.has("old") ? { from: password } : { to: password };
  await withInstance(options, ({ call }) => call("changePassword", change));
  const nextStep = flags.has("old") ? "the configured password." : "the new password. Now set keyPassword to it.";
  console.log(`The key has ${nextStep}`);
};

async function instancesOf({ config, instance: name }: Choice): Promise<RemoteInstance[]> {
  const file = configFile(config);
  const all = configuredInstances(await loadConfig(file, REGISTRIES));
  if (all.length === 0) throw new UserError(`${file} uses no PKI store. Add an opcua section, or tls under http.`);
  const chosen = all.filter(({ instance }) => instance === (name ?? instance));
  if (chosen.length > 0) return chosen.map((settings) => new RemoteInstance(settings));
  throw new UserError(`There is no instance ${quote(name!)}: ${suggest(name!, all.map(({ instance }) => instance))}`);
}

async function withInstance<Result>(
  choice: Choice,
  work: (instance: RemoteInstance) => Promise<Result>,
): Promise<Result> {
  const instances = await instancesOf(choice);
  if (instances.length === 1) return await runAndClose(instances[0], work);
  const names = instances.map(({ settings }) => settings.instance).join(" or ");
  throw new UsageError(`--instance is missing. Give ${names}.`);
}

async function runAndClose<Result>(
  instance: RemoteInstance,
  work: (instance: RemoteInstance) => Promise<Result>,
): Promise<Result> {
  try {
    return await work(instance);
  } catch (error) {
    if (error instanceof Refusal) throw error;
    throw new UserError(`${messageOf(error)}. Run this as the gateway's user, and check the disk.`);
  } finally {
    instance.close();
  }
}

// JSON leaves some characters as they are that a terminal would obey.
function escapeInJson(line: string): string {
  return line.replace(
    /[\p{Cc}\p{Cf}]/gu,
    (found) => found.split("").map((unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`).join(""),
  );
}
