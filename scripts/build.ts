// What the two builds have in common.

import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { parseArguments, UsageError } from "../cli/command.ts";
import { UserError } from "../core/errors.ts";

export const ROOT: string = fileURLToPath(new URL("..", import.meta.url));
// A small young generation keeps the resident memory down.
export const V8_FLAGS = "--v8-flags=--max-semi-space-size=1";
const TARGETS = ["x86_64", "aarch64"];

export interface Build {
  target: string;
  /** Holds main.js, store_worker.js and the chunks that they load. */
  bundleDirectory: string;
  /** Where to write the executable. */
  outputPath: string;
}

/** Bundles the application, has `link` make it one file, and only then puts that file in dist/. */
export async function buildExecutable(link: (build: Build) => Promise<void>): Promise<void> {
  await Deno.mkdir(join(ROOT, "dist"), { recursive: true });
  const work = await Deno.makeTempDir({ dir: join(ROOT, "dist"), prefix: ".build-" });
  try {
    const { target = Deno.build.arch } = parseArguments(Deno.args, { options: ["target"] }).options;
    if (!TARGETS.includes(target)) throw new UsageError(`--target must be ${TARGETS.join(" or ")}.`);
    const build = { target, bundleDirectory: join(work, "app"), outputPath: join(work, "sluice") };
    for (const entry of ["main.ts", "core/store/store_worker.ts"]) {
      const flags = ["--quiet", "--minify", "--code-splitting", "--outdir", build.bundleDirectory];
      await execute(Deno.execPath(), ["bundle", ...flags, entry]);
    }
    await link(build);
    const path = join("dist", `sluice-${target}`);
    await Deno.rename(build.outputPath, join(ROOT, path));
    console.log(`${path} (${((await Deno.stat(join(ROOT, path))).size / 1e6).toFixed(0)} MB)`);
  } catch (error) {
    if (!(error instanceof UsageError || error instanceof UserError)) throw error;
    console.error(error.message);
    Deno.exitCode = error instanceof UsageError ? 2 : 1;
  } finally {
    await Deno.remove(work, { recursive: true });
  }
}

/** Runs a program in the project's root, and returns what it printed. */
export async function execute(program: string, args: string[]): Promise<string> {
  const { code, stdout } = await new Deno.Command(program, { args, cwd: ROOT, stderr: "inherit" }).output();
  if (code !== 0) throw new UserError(`${program} ${args[0]} failed with status ${code}.`);
  return new TextDecoder().decode(stdout).trim();
}
