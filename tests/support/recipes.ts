import { join } from "node:path";
import { parse } from "yaml";
import { ROOT } from "./basics.ts";

export const SECRET = "c2VjcmV0LWtleQ==";
const PAGE = Deno.readTextFileSync(join(ROOT, "docs/platforms/recipes.md")).replaceAll("${PASSWORD}", SECRET);

/** The mqtt section under this heading of the manual's recipes. */
export const recipe = (title) => parse(new RegExp(`## ${title}\\n[^]*?\`\`\`yaml([^\`]*)`).exec(PAGE)[1]).mqtt;
