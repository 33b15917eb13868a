import type { Document } from "slimdom";
import { readAtMost } from "../core/bounded_read.ts";
import { messageOf, UserError } from "../core/errors.ts";
import { escapeControls } from "../core/text.ts";
import { MAX_XML_BYTES, parseXml } from "../core/xml/parse.ts";

/** "-" is standard input. */
export async function readXmlFile(path: string): Promise<Document> {
  try {
    const bytes = await readAtMost((path === "-" ? Deno.stdin : await Deno.open(path)).readable, MAX_XML_BYTES);
    if (bytes === undefined) throw new Error(`It is larger than ${MAX_XML_BYTES} bytes. Split it.`);
    return parseXml(bytes);
  } catch (error) {
    const cause = error instanceof Deno.errors.NotFound ? "There is no such file." : messageOf(error);
    throw new UserError(escapeControls(`${path}: ${cause}`));
  }
}
