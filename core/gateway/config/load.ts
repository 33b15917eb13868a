import { readAtMost } from "../../base/bounded_read.ts";
import { messageOf, UserError } from "../../base/errors.ts";
import { decodeText, EncodingError } from "../../base/text.ts";
import { formatAdvice } from "../../input/advice.ts";
import { ConfigError } from "../../input/problem.ts";
import type { Environment } from "../../input/source.ts";
import { MAX_SMALL_CHARACTERS, readQuickSource } from "../../input/yaml/quick_source.ts";
import { checkConfig, type CheckOptions } from "./check.ts";
import type { Config, Registries } from "./config.ts";

export const MAX_FILE_BYTES: number = 4 * 1024 * 1024;
// Nothing else runs yet, so only a file that could not be read at all is refused.
const MEMORY_SHARE = 0.7;

/** Throws a ConfigError with all that is wrong. Reads only the file, those that it names, and the environment. */
export async function loadConfig(
  file: string,
  registries: Registries,
  environment: Environment = (name) => Deno.env.get(name),
  options?: CheckOptions,
): Promise<Config> {
  return await loadConfigText(file, await readConfigText(file), registries, environment, options);
}

/** The same, for a text that is to stand in `file`. */
export async function loadConfigText(
  file: string,
  text: string,
  registries: Registries,
  environment: Environment = (name) => Deno.env.get(name),
  options?: CheckOptions,
): Promise<Config> {
  const quickly = readQuickSource(text, environment);
  try {
    if (quickly !== undefined) return await checkConfig(file, text, quickly, registries, options);
  } catch (error) {
    // The library also knows the places of faults that have come through an alias.
    if (!(error instanceof ConfigError) || text.length > MAX_SMALL_CHARACTERS) throw error;
  }
  const { readSource } = await import("../../input/yaml/read_source.ts");
  return await checkConfig(file, text, readSource(text, environment, MEMORY_SHARE), registries, options);
}

export async function readConfigText(file: string): Promise<string> {
  try {
    // As a stream, because a pipe or a device has no size to ask for.
    const bytes = await readAtMost((await Deno.open(file)).readable, MAX_FILE_BYTES);
    if (bytes === undefined) throw new Error(`it is larger than ${MAX_FILE_BYTES} bytes`);
    return decodeText(bytes);
  } catch (error) {
    if (error instanceof EncodingError) {
      const advice = { cause: error.message, fix: "save the file as UTF-8" };
      throw new ConfigError(file, [{ line: error.line, column: 1, path: [], ...advice }]);
    }
    const cause = error instanceof Deno.errors.NotFound ? "there is no such file" : messageOf(error);
    throw new UserError(`${file}: ${formatAdvice({ cause, fix: "give the path of a readable YAML configuration" })}`);
  }
}
