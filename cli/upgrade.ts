import { MAX_SIGNATURE_BYTES } from "../core/admin/upgrade/minisign.ts";
import { readAtMost } from "../core/base/bounded_read.ts";
import { messageOf, UserError } from "../core/base/errors.ts";
import { type Command, configFile, parseArguments } from "../core/input/command.ts";
import { askGateway, stateDirOf } from "./ask_gateway.ts";

// The gateway unpacks and checks the build before it answers.
const TIMEOUT_MS = 900_000;

export const upgrade: Command = async (args) => {
  const { options, operands: [file] } = parseArguments(args, { options: ["config", "signature"], operands: ["FILE"] });
  const open = (path: string, fix: string): Promise<ReadableStream<Uint8Array>> =>
    Deno.open(path).then(({ readable }) => readable, (error) => {
      throw new UserError(`Cannot read ${path}: ${messageOf(error)}. ${fix}`);
    });
  const build = await open(file, "Give the path of a packed build.");
  const signed = await open(options.signature ?? `${file}.minisig`, `Sign the build with "minisign -Sm ${file}".`);
  const query = new URLSearchParams({
    signature: new TextDecoder().decode(await readAtMost(signed, MAX_SIGNATURE_BYTES)),
  });
  const stateDir = await stateDirOf(configFile(options.config));
  const { version } = await askGateway<{ version: string }>(stateDir, `/upgrade?${query}`, TIMEOUT_MS, build);
  console.log(`Sluice ${version} has passed its check, and now goes on trial. "sluice status" shows the outcome.`);
};
