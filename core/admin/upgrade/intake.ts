// Takes a build in: nothing of it is run before its signature has been verified, and it is on trial only after its check.

import { join } from "node:path";
import { makeFolderDurably, readIfThere, sync, writeDurably } from "../../base/durable_file.ts";
import { messageOf, Refusal } from "../../base/errors.ts";
import { VERSION } from "../../base/version.ts";
import { STORE_FORMAT } from "../../pipeline/store/capacity.ts";
import type { WorkingParts } from "../working_parts.ts";
import { type BuildHeader, headerOf } from "./build_header.ts";
import { type Builds, isNewer } from "./builds.ts";
import { downloadInto, type DownloadOptions, type OpenBuild } from "./download.ts";
import { readSignature, type Signature } from "./minisign.ts";

// The check unpacks the build, which takes minutes on a slow card.
const CHECK_TIMEOUT_MS = 600_000;

export interface Offer {
  signature: string;
  /** Is called only once the signature is known to be by the right key. */
  open: OpenBuild;
  /** Whether the gateway fetches it, and so can resume, and leave out what it has. An upload is read whole. */
  isDownloaded: boolean;
}

export interface IntakeOptions extends DownloadOptions {
  publicKey: string;
  configFile: string;
  /** Is called once the build has passed its check. Resolves to what its trial must not break. */
  beforeTrial(): Promise<WorkingParts>;
}

/**
 * Resolves to its version once it is recorded as on trial. Otherwise throws a Refusal, and nothing has changed. If that
 * is of the kind "unavailable", another attempt goes on from what has been downloaded.
 */
export async function takeIn(offer: Offer, builds: Builds, options: IntakeOptions): Promise<string> {
  const signature = readSignature(offer.signature, [options.publicKey]);
  const { kept } = await builds.read();
  const isKept = offer.isDownloaded && kept !== undefined &&
    await signature.verify(builds.pathOf(kept)).then(() => true, () => false);
  const path = isKept ? builds.pathOf(kept) : draftIn(builds);
  try {
    if (!isKept) await receive(offer, signature, builds, options);
    const version = requireSuitable(await headerOf(path));
    await requireCheck(path, options.configFile, options.signal).catch(async (error) => {
      await removeUnpacked(path);
      throw error;
    });
    const worked = await options.beforeTrial();
    options.signal.throwIfAborted();
    if (kept !== undefined && kept !== version) await removeBuild(builds, kept);
    await sync(path);
    await Deno.rename(path, builds.pathOf(version));
    await writeDurably(`${builds.pathOf(version)}.minisig`, offer.signature);
    await builds.update({
      trial: { version, starts: 0, worked },
      kept: undefined,
      downloadUrl: undefined,
      failure: undefined,
    });
    await removeDraft(builds);
    return version;
  } catch (error) {
    const refusal = error instanceof Refusal
      ? error
      : new Refusal("unavailable", `The build was not taken: ${messageOf(error)}`);
    if (refusal.kind !== "unavailable" || !offer.isDownloaded) await removeDraft(builds);
    throw refusal;
  }
}

/** Leaves the signed build in the draft. */
async function receive(offer: Offer, signature: Signature, builds: Builds, options: DownloadOptions): Promise<void> {
  const draft = draftIn(builds);
  const download = async (ownBuild: string | undefined): Promise<void> => {
    await downloadInto(draft, offer.open, { ...options, ownBuild });
    await signature.verify(draft);
  };
  await makeFolderDurably(builds.directory);
  // The note beside the draft says which build it is the start of, and whether the running one's runtime may end it.
  const [id, lack] = offer.isDownloaded ? (await readIfThere(`${draft}.id`) ?? "").split(" ") : [];
  const begin = async (...note: string[]): Promise<void> => {
    await removeDraft(builds);
    await writeDurably(`${draft}.id`, note.join(" "));
  };
  if (id !== signature.id) await begin(signature.id);
  if (!offer.isDownloaded || (id === signature.id && lack !== undefined)) return await download(undefined);
  await download(options.ownBuild).catch(async (error) => {
    if (!(error instanceof Refusal && error.kind === "invalid")) throw error;
    // What was on the disk may have been damaged, so the source gets one chance with all of its own bytes.
    await begin(signature.id, "whole");
    await download(undefined);
  });
}

function draftIn({ directory }: Builds): string {
  return join(directory, "incoming");
}

export async function removeDraft(builds: Builds): Promise<void> {
  for (const ending of ["", ".id"]) await Deno.remove(draftIn(builds) + ending).catch(() => {});
}

/** Throws unless the file is still what one of the keys has signed, under that version. */
export async function verifyBuild(builds: Builds, version: string, publicKeys: readonly string[]): Promise<string> {
  const path = builds.pathOf(version);
  if (publicKeys.length === 0) throw new Error("upgrade.publicKey and fleet.publicKey are gone");
  await readSignature(await Deno.readTextFile(`${path}.minisig`), publicKeys).verify(path);
  if ((await headerOf(path)).version !== version) throw new Error("the file is of another version");
  return path;
}

export async function removeBuild(builds: Builds, version: string): Promise<void> {
  await removeUnpacked(builds.pathOf(version));
  for (const ending of ["", ".minisig"]) await Deno.remove(builds.pathOf(version) + ending).catch(() => {});
}

/** Every build unpacks beside the one that is running. */
export async function removeUnpacked(path: string): Promise<void> {
  const { sha256 = "" } = await headerOf(path).catch((): BuildHeader => ({}));
  const own = Deno.env.get("SLUICE_UNPACKED");
  if (own === undefined || !/^[\da-f]{64}$/.test(sha256)) return;
  await Deno.remove(join(own, "..", sha256), { recursive: true }).catch(() => {});
}

function requireSuitable({ version, target, kept_stores: keptStores = "" }: BuildHeader): string {
  const refuse = (text: string): never => {
    throw new Refusal("invalid", text);
  };
  if (version === undefined) {
    refuse("The file is no build that can be upgraded to. Send a packed one, of 0.2.0 or later.");
  }
  if (target !== Deno.build.arch) {
    refuse(`The build is for ${target}, and this machine is ${Deno.build.arch}. Send that one.`);
  }
  if (!isNewer(version, VERSION)) {
    return refuse(`The build is ${version}, which is not newer than the running ${VERSION}.`);
  }
  if (keptStores.split(",").includes(`${STORE_FORMAT}`)) return version;
  return refuse(
    `Its trial would leave the store in a format that ${VERSION} cannot go back to. Install it on the gateway.`,
  );
}

export async function requireCheck(path: string, configFile: string, cancelled: AbortSignal): Promise<void> {
  const args = [path, "check", "--config", configFile];
  const signal = AbortSignal.any([cancelled, AbortSignal.timeout(CHECK_TIMEOUT_MS)]);
  const { success, stderr } = await new Deno.Command("/bin/sh", { args, signal, stdout: "null" }).output();
  cancelled.throwIfAborted();
  if (!success) {
    throw new Refusal(
      "invalid",
      `The build does not pass its check: ${new TextDecoder().decode(stderr).trim().slice(0, 1000)}`,
    );
  }
}
