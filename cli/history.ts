import { join } from "node:path";
import { messageOf, UserError } from "../core/base/errors.ts";
import { exists } from "../core/base/files.ts";
import { type HistoryPage, type HistoryQuery, historyQuery } from "../core/gateway/history_control.ts";
import { lockForReading } from "../core/gateway/state_directory.ts";
import { type Command, configFile, parseArguments, UsageError } from "../core/input/command.ts";
import { validate } from "../core/input/validate.ts";
import { answer } from "../services/history/answer.ts";
import { HISTORY_FILE, HistoryFile } from "../services/history/history_file.ts";
import { askGateway, NotRunning, stateDirOf } from "./ask_gateway.ts";

const TIMEOUT_MS = 60_000;

export const history: Command = async (args) => {
  const { options: { config, ...range }, operands: [device, point] } = parseArguments(args, {
    options: ["config", "from", "to", "buckets", "format"],
    operands: ["DEVICE", "POINT"],
  });
  const query = readQuery({ device, point, format: "csv", ...range });
  const stateDir = await stateDirOf(configFile(config));
  for (let from: number | undefined = query.from; from !== undefined;) {
    const { text, next, damagedBlocks }: HistoryPage = await readPage(stateDir, { ...query, from });
    if (damagedBlocks > 0) console.error("Some readings are damaged, and are left out. Check the disk.");
    const part = query.format === "json"
      ? `${text}\n`
      : from === query.from
      ? text
      : text.slice(text.indexOf("\n") + 1);
    if (!await print(part)) return;
    from = next;
  }
};

function readQuery(typed: object): HistoryQuery {
  try {
    return validate(historyQuery, typed, "range");
  } catch (error) {
    throw new UsageError(messageOf(error));
  }
}

/** A running gateway has the latest readings too. */
async function readPage(stateDir: string, query: HistoryQuery): Promise<HistoryPage> {
  try {
    return await askGateway(stateDir, `/history?query=${encodeURIComponent(JSON.stringify(query))}`, TIMEOUT_MS);
  } catch (error) {
    if (!(error instanceof NotRunning)) throw error;
  }
  const [path, name] = [join(stateDir, HISTORY_FILE), `${query.device}/${query.point}`];
  if (!exists(path)) throw new UserError(`${stateDir} has no history. Add "history: { keepHours: 48 }", and run.`);
  const lock = lockForReading(stateDir);
  try {
    using file = new HistoryFile(path, { readOnly: true, hasNoWriter: lock !== undefined });
    if (!file.has(name)) throw new UserError(`${query.device}.${query.point} has not been recorded. Check its name.`);
    return answer(query, (point, fromMs, toMs) => file.blocks(`${query.device}/${point}`, fromMs, toMs));
  } catch (error) {
    throw error instanceof UserError ? error : new UserError(`Cannot read ${path}: ${messageOf(error)}`);
  } finally {
    lock?.release();
  }
}

/** Resolves to false once nobody is reading, as under `| head`. */
async function print(text: string): Promise<boolean> {
  const bytes = new TextEncoder().encode(text);
  try {
    for (let written = 0; written < bytes.length;) written += await Deno.stdout.write(bytes.subarray(written));
    return true;
  } catch (error) {
    if (error instanceof Deno.errors.BrokenPipe) return false;
    throw error;
  }
}
