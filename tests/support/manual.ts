import { readdirSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "./basics.ts";

/** Every page of the manual, by its path from the root. */
export const PAGES = [
  "README.md",
  "CONTRIBUTING.md",
  ...readdirSync(join(ROOT, "docs"), { recursive: true }).map((name) => `docs/${name}`),
].filter((name) => name.endsWith(".md"));

export const readPage = (page) => Deno.readTextFileSync(join(ROOT, page));
