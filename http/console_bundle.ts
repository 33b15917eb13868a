// Makes the console's files from its source, for a build and for a gateway that runs from a checkout.

import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { gzipSync } from "node:zlib";
import { UserError } from "../core/base/errors.ts";

/** By name, each compressed with gzip. */
export async function bundleConsole(): Promise<Map<string, Uint8Array>> {
  const source = fileURLToPath(new URL("./console", import.meta.url));
  const output = await Deno.makeTempDir({ prefix: "sluice-console-" });
  try {
    const args = ["bundle", "--quiet", "--minify", "--platform=browser", `--outdir=${output}`, "main.tsx", "main.css"];
    const { success, stderr } = await new Deno.Command(Deno.execPath(), { args, cwd: source }).output();
    if (!success) throw new UserError(`The console cannot be bundled: ${new TextDecoder().decode(stderr)}`);
    const folders = { "index.html": source, "icon.svg": source, "main.js": output, "main.css": output };
    const files = new Map<string, Uint8Array>();
    for (const [name, folder] of Object.entries(folders)) {
      files.set(name, gzipSync(await Deno.readFile(join(folder, name)), { level: 9 }));
    }
    return files;
  } finally {
    await Deno.remove(output, { recursive: true });
  }
}
