// Builds dist/sluice-<target> as launcher.sh followed by an archive of the stock Deno and the bundled application.

import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { join } from "node:path";
import { v8Argument } from "../core/base/v8_flags.ts";
import { VERSION } from "../core/base/version.ts";
import { STORE_FORMAT } from "../core/pipeline/store/capacity.ts";
import { buildExecutable, execute, ROOT } from "./build.ts";

const OFFSET_PLACEHOLDER = "@OFFSET@";
const END_OF_TAR_BYTES = 1024;

/** Without `isLast` it lacks the blocks that end an archive, so that another can follow it. */
async function compressedTar(directory: string, member: string, path: string, isLast: boolean): Promise<Uint8Array> {
  // With no times or owners in it, the same source gives the same file.
  const reproducible = ["--sort=name", "--mtime=@0", "--owner=0", "--group=0", "--numeric-owner", "--mode=u=rwX,go="];
  await execute("tar", ["-cf", path, "--blocking-factor=1", ...reproducible, "-C", directory, member]);
  if (!isLast) await Deno.truncate(path, (await Deno.stat(path)).size - END_OF_TAR_BYTES);
  await execute("gzip", ["-n", path]);
  return await Deno.readFile(`${path}.gz`);
}

await buildExecutable(async ({ target, bundleDirectory, bundleFiles, outputPath }) => {
  const runtimePath = await execute("sh", ["scripts/fetch_runtime.sh", target]);
  // The archive is two members of gzip, so that the runtime has the same bytes in every build that has it.
  const application = await compressedTar(bundleDirectory, ".", `${outputPath}.application`, false);
  await Deno.copyFile(runtimePath, join(bundleDirectory, "deno"));
  const runtime = await compressedTar(bundleDirectory, "./deno", `${outputPath}.runtime`, true);

  const sumOfSums = (tool: string): Promise<string> =>
    execute("sh", ["-c", `cd "$0" && ${tool} "$@" | ${tool}`, bundleDirectory, "deno", ...bundleFiles]);
  const template = await Deno.readTextFile(join(ROOT, "scripts/launcher.sh"));
  const launcher = template
    .replace("@VERSION@", VERSION)
    .replace("@STORE_FORMAT@", `${STORE_FORMAT}`)
    .replace("@TARGET@", target)
    .replace("@SHA256@", createHash("sha256").update(application).update(runtime).digest("hex"))
    .replace("@RUNTIME_SHA256@", createHash("sha256").update(runtime).digest("hex"))
    .replaceAll("@ARCHIVE_LINE@", String(template.split("\n").length))
    .replace("@FILES@", bundleFiles.join(" "))
    .replace("@CKSUM@", await sumOfSums("cksum"))
    .replace("@MD5SUM@", await sumOfSums("md5sum"))
    // With this flag V8 also checks a cache of compiled code, and compiles afresh if that is damaged.
    .replace("@V8_FLAGS@", v8Argument("--verify-snapshot-checksum"));
  // The number has the length of its placeholder, so it does not move what it points to.
  const offset = String(Buffer.byteLength(launcher) + application.length).padStart(OFFSET_PLACEHOLDER.length, "0");
  await Deno.writeTextFile(outputPath, launcher.replace(OFFSET_PLACEHOLDER, offset), { mode: 0o755 });
  for (const part of [application, runtime]) await Deno.writeFile(outputPath, part, { append: true });
});
