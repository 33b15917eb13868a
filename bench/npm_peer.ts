import { join } from "node:path";
import { execute, ROOT } from "../scripts/build.ts";

/** Resolves to the directory whose node_modules has them. */
export async function installFromNpm(...packages: string[]): Promise<string> {
  const directory = join(ROOT, ".cache", "peers", /[\w-]+/.exec(packages[0])![0]);
  const flags = ["--prefix", directory, "--prefer-offline", "--no-audit", "--no-fund", "--loglevel=error"];
  await execute("npm", ["install", ...flags, ...packages]);
  return directory;
}
