import { resolve } from "node:path";
import { UserError } from "../../../core/base/errors.ts";
import { escapeControls } from "../../../core/base/text.ts";
import { formatAdvice } from "../../../core/input/advice.ts";
import type { CanChannel } from "../points.ts";
import { readFiles } from "../settings.ts";

/** All the signals of a command's DBC file, and of the profile if it is asked for or there is no file. */
export async function loadChannels(dbc: string | undefined, profile?: "fms"): Promise<readonly CanChannel[]> {
  const report = (_keys: unknown, cause: string, fix: string): never => {
    throw new UserError(escapeControls(`${dbc}: ${formatAdvice({ cause, fix })}`));
  };
  const keys = { dbc, profile: dbc === undefined ? "fms" : profile };
  const { channels, warnings } = (await readFiles(keys, { resolvePath: resolve, report }, Infinity))!;
  for (const warning of warnings) console.error(escapeControls(`Warning: ${warning}`));
  return channels;
}
