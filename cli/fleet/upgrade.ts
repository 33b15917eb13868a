import { createHash } from "node:crypto";
import { headerOf, MAX_BUILD_BYTES } from "../../core/admin/upgrade/build_header.ts";
import { keyIdOf, MAX_SIGNATURE_BYTES, readSignature } from "../../core/admin/upgrade/minisign.ts";
import { attempt } from "../../core/base/attempt.ts";
import { readIfThere } from "../../core/base/durable_file.ts";
import { messageOf, UserError } from "../../core/base/errors.ts";
import { retainedFileOf } from "../../core/fleet/retained_files.ts";
import { type Command, parseArguments } from "../../core/input/command.ts";
import { readUserFile } from "../user_file.ts";
import { addRollout, type NewRollout } from "./orders.ts";
import { onlyOption, ORDER_OPTIONS, orderTarget, sendOrder } from "./rollout.ts";
import { type SecretKey, signFile } from "./secret_key.ts";

export const upgrade: Command = async (args) => {
  const { options, flags, operands } = parseArguments(args, {
    options: [...ORDER_OPTIONS, "only"],
    flags: ["wait"],
    operands: ["FILE"],
    extraOperands: 1,
  });
  const [only, target] = [onlyOption(options.only), await orderTarget("upgrade", options)];
  const builds = await Promise.all(operands.map((path) => readBuild(path, target.book.key)));
  const [{ version, file }, other] = builds;
  if (other !== undefined && (other.version !== version || other.file.target === file.target)) {
    throw new UserError(`${operands.join(" and ")} are not one version for two processors. Give one of them.`);
  }
  await sendOrder(target, flags.has("wait"), async (client) => {
    const order = await addRollout(client, target.book, { name: version, only, files: builds.map(({ file }) => file) });
    const targets = builds.map(({ file }) => file.target).join(" and ");
    return { summary: `The upgrade to ${version}, for ${targets}, is at the broker.`, only: order.rollouts[0].only };
  });
};

async function readBuild(path: string, key: SecretKey): Promise<{ version: string; file: NewRollout["files"][0] }> {
  const fix = "Give the path of a packed build.";
  const content = await readUserFile(path, MAX_BUILD_BYTES, fix);
  const { version, target, runtime_offset: offset, runtime_sha256: sum } = await headerOf(path);
  if (content === undefined || version === undefined || target === undefined) {
    throw new UserError(`${path} is no build that can be upgraded to. ${fix}`);
  }
  if (sum !== undefined && createHash("sha256").update(content.subarray(Number(offset))).digest("hex") !== sum) {
    throw new UserError(`${path} is damaged or cut short. Copy it again.`);
  }
  const signature = await signatureBeside(path, key) ?? signFile(content, `sluice ${version} ${target}`, key);
  return { version, file: { ...retainedFileOf(content), target, signature, content } };
}

/** One by another key cannot be verified here, since only the gateways have that key. */
async function signatureBeside(path: string, { publicKey }: SecretKey): Promise<string | undefined> {
  const text = await readIfThere(`${path}.minisig`);
  if (text === undefined) return undefined;
  const keyId = attempt(() => keyIdOf(text.split(/\r?\n/)[1]));
  try {
    if (!keyId || text.length > MAX_SIGNATURE_BYTES) throw new Error("It is not in minisign's format.");
    if (keyId === keyIdOf(publicKey)) await readSignature(text, [publicKey]).verify(path);
    return text;
  } catch (error) {
    throw new UserError(`${path}.minisig: ${messageOf(error)} Or remove it, so that the fleet's key signs the build.`);
  }
}
