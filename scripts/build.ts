// What the two builds have in common.

import { readdirSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { UserError } from "../core/base/errors.ts";
import { VERSION } from "../core/base/version.ts";
import { parseArguments, UsageError } from "../core/input/command.ts";
import { bundleConsole } from "../http/console_bundle.ts";

export const ROOT: string = fileURLToPath(new URL("..", import.meta.url));
export const ENTRIES = [
  "main.ts",
  "core/pipeline/store/store_worker.ts",
  "core/pki/pki_worker.ts",
  "services/history/history_worker.ts",
  "core/admin/config_worker.ts",
  "core/fleet/gateway/push_worker.ts",
  "core/dialects/kura/xml_worker.ts",
  "drivers/bacnet/object_list_worker.ts",
  "drivers/can/dbc_worker.ts",
  "drivers/modbus/list_worker.ts",
  "drivers/mvb/project_worker.ts",
];
const TARGETS = ["x86_64", "aarch64"];

export interface Build {
  target: string;
  bundleDirectory: string;
  /** All that is in it: main.js, the workers, and what they load. */
  bundleFiles: string[];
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
    const bundleDirectory = join(work, "app");
    const build = {
      target,
      bundleDirectory,
      bundleFiles: await bundle(bundleDirectory),
      outputPath: join(work, "sluice"),
    };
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

/** Returns the relative paths of what it wrote. */
async function bundle(directory: string): Promise<string[]> {
  for (const entry of ENTRIES) await bundleInto(directory, entry);
  await deferLoading(directory);
  await bundleOpcua(join(directory, "opcua"));
  await Deno.mkdir(join(directory, "console"));
  for (const [name, bytes] of await bundleConsole()) {
    await Deno.writeFile(join(directory, "console", `${name}.gz`), bytes);
  }
  return readdirSync(directory, { recursive: true, encoding: "utf8" })
    .filter((path) => Deno.statSync(join(directory, path)).isFile).sort();
}

/**
 * Has nothing loaded before it is used. At its start, the runtime reads every chunk whose name it can see in an import.
 * And the bundler's helper for CommonJS packages loads node:module, which few of them need.
 */
async function deferLoading(directory: string): Promise<void> {
  for (const name of readdirSync(directory)) {
    // The launcher takes an empty file for one that a power cut has left.
    const code = await Deno.readTextFile(join(directory, name)) || "\n";
    await Deno.writeTextFile(
      join(directory, name),
      code.replace(/\bimport\(("\.\/[\w-]+\.js")\)/g, "import(String($1))").replace(
        /import\{createRequire as (__deno_internal_createRequire)\} from "node:module";/,
        'const $1=(url)=>(id)=>process.getBuiltinModule("node:module").createRequire(url)(id);',
      ),
    );
  }
}

/** node-opcua reads a package.json from beside its dist folder, so its bundle is laid out like its package. */
async function bundleOpcua(directory: string): Promise<void> {
  // It goes by the names of its classes. The lock is an optional part of its certificate manager, which is not used.
  const flags = ["--keep-names", "--external=proper-lockfile"];
  await bundleInto(join(directory, "dist"), "services/opcua_server/opcua_worker.ts", ...flags);
  // With --keep-names, the bundler leaves CommonJS packages no way to require the runtime's modules.
  const worker = join(directory, "dist", "opcua_worker.js");
  const prelude = 'globalThis.require = (await import("node:module")).createRequire(import.meta.url);\n';
  await Deno.writeTextFile(worker, prelude + await Deno.readTextFile(worker));
  const { nodesetImages: { standard } } = await import("node-opcua-nodesets");
  await Deno.copyFile(standard, join(directory, "nodeset.gz"));
  await Deno.writeTextFile(join(directory, "package.json"), JSON.stringify({ type: "module", version: VERSION }));
}

function bundleInto(directory: string, ...args: string[]): Promise<string> {
  return execute(Deno.execPath(), [
    "bundle",
    "--quiet",
    "--minify",
    "--code-splitting",
    "--outdir",
    directory,
    ...args,
  ]);
}

/** Runs a program in the project's root, and returns what it printed. */
export async function execute(program: string, args: string[]): Promise<string> {
  const { code, stdout } = await new Deno.Command(program, { args, cwd: ROOT, stderr: "inherit" }).output();
  if (code !== 0) throw new UserError(`${program} ${args[0]} failed with status ${code}.`);
  return new TextDecoder().decode(stdout).trim();
}
