// Builds dist/sluice-<target> as launcher.sh followed by an archive of the stock Deno and the bundled application.

import { createHash } from "node:crypto";
import { join } from "node:path";
import { v8Argument } from "../core/base/v8_flags.ts";
import { VERSION } from "../core/base/version.ts";
import { STORE_FORMAT } from "../core/pipeline/store/capacity.ts";
import { buildExecutable, execute, ROOT } from "./build.ts";

await buildExecutable(async ({ target, bundleDirectory, bundleFiles, outputPath }) => {
  const runtimePath = await execute("sh", ["scripts/fetch_runtime.sh", target]);
  await Deno.copyFile(runtimePath, join(bundleDirectory, "deno"));
  const archivePath = `${outputPath}.tar.gz`;
  // With no times or owners in it, the same source gives the same file.
  const reproducible = ["--sort=name", "--mtime=@0", "--owner=0", "--group=0", "--numeric-owner", "--mode=u=rwX,go="];
  await execute("tar", ["-czf", archivePath, ...reproducible, "-C", bundleDirectory, "."]);
  const archive = await Deno.readFile(archivePath);

  const sumOfSums = (tool: string): Promise<string> =>
    execute("sh", ["-c", `cd "$0" && ${tool} "$@" | ${tool}`, bundleDirectory, "deno", ...bundleFiles]);
  const template = await Deno.readTextFile(join(ROOT, "scripts/launcher.sh"));
  const launcher = template
    .replace("@VERSION@", VERSION)
    .replace("@STORE_FORMAT@", `${STORE_FORMAT}`)
    .replace("@TARGET@", target)
    .replace("@SHA256@", createHash("sha256").update(archive).digest("hex"))
    .replaceAll("@ARCHIVE_LINE@", String(template.split("\n").length))
    .replace("@FILES@", bundleFiles.join(" "))
    .replace("@CKSUM@", await sumOfSums("cksum"))
    .replace("@MD5SUM@", await sumOfSums("md5sum"))
    // With this flag V8 also checks a cache of compiled code, and compiles afresh if that is damaged.
    .replace("@V8_FLAGS@", v8Argument("--verify-snapshot-checksum"));
  await Deno.writeTextFile(outputPath, launcher, { mode: 0o755 });
  await Deno.writeFile(outputPath, archive, { append: true });
});
