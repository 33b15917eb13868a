import { join } from "node:path";
import { VERSION } from "../../../core/base/version.ts";
import { ROOT } from "../../support/basics.ts";
import { runToEnd } from "../../support/process.ts";

export const NEXT = "90.0.0";

/** Packs this source under a higher version, and resolves to the build's path. One run of the suite does it once. */
export async function packNext(directory) {
  const folder = Deno.env.get("SHARED_RUNTIME_DIR") ?? directory.path;
  const script = `exec 9>next.lock; flock 9; [ ! -e next ] || exit 0
    mkdir source && (cd ${ROOT} && tar -c --exclude=.cache --exclude=.git --exclude=dist --exclude=tests .) | tar -x -C source
    ln -s ${join(ROOT, ".cache")} source/.cache && sed -i 's/"${VERSION}"/"${NEXT}"/' source/core/base/version.ts
    (cd source && ${Deno.execPath()} task -q pack) && mv source/dist/sluice-* next && rm -r source`;
  const { code, stderr } = await runToEnd(["sh", "-ec", script], { cwd: folder });
  if (code !== 0) throw new Error(stderr);
  await Deno.copyFile(join(folder, "next"), directory.file("next"));
  return directory.file("next");
}
