import { messageOf } from "../../../core/base/errors.ts";
import { decodeText, EncodingError, encodingOf } from "../../../core/base/text.ts";
import type { Advice } from "../../../core/input/advice.ts";
import { type Dbc, parseDbc } from "./parse.ts";

// SAE's whole list of J1939 parameters makes about half of this.
const MAX_DBC_BYTES = 8 * 1024 * 1024;

/** A file that is not Unicode is in `codePage`. Vector's tools write Windows-1252. */
export async function readDbc(path: string, codePage = "windows-1252"): Promise<Dbc | Advice> {
  let bytes: Uint8Array;
  try {
    const { isFile, size } = await Deno.stat(path);
    if (!isFile) return { cause: "it is not a file", fix: "give the path of a DBC file" };
    if (size > MAX_DBC_BYTES) {
      return { cause: "the file is larger than 8 MiB", fix: "remove messages that are not needed" };
    }
    bytes = await Deno.readFile(path);
  } catch (error) {
    return unreadable(error);
  }
  const dbc = parseDbc(textOf(bytes, codePage));
  if (dbc.messages.some(({ signals }) => signals.length > 0)) return dbc;
  const [first] = dbc.warnings;
  return dbc.messages.length > 0 && first !== undefined
    ? { cause: `the file has no signal that can be read. Line ${first.line}: ${first.cause}`, fix: first.fix }
    : { cause: "the file has no signals", fix: "give a DBC file, with lines that begin with BO_ and SG_" };
}

export function unreadable(error: unknown): Advice {
  const cause = error instanceof Deno.errors.NotFound ? "there is no such file" : messageOf(error);
  return { cause, fix: "check the path, and that it may be read" };
}

function textOf(bytes: Uint8Array, codePage: string): string {
  try {
    return decodeText(bytes);
  } catch (error) {
    if (!(error instanceof EncodingError)) throw error;
    const encoding = encodingOf(bytes);
    return new TextDecoder(encoding === "utf-8" ? codePage : encoding).decode(bytes);
  }
}
