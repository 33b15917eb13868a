// "sluice restore": puts a backup's files in place, and leaves its saved states for the next start to take in.

import { dirname, isAbsolute, join, resolve } from "node:path";
import { gunzipSync } from "node:zlib";
import { newStateId, RESTORED_FILE, type RestoredStates, RESTORING_FILE } from "../core/admin/new_state.ts";
import { SNAPSHOTS_FOLDER } from "../core/admin/snapshots.ts";
import { attempt } from "../core/base/attempt.ts";
import { makeFolderDurably, sync, writeDurably } from "../core/base/durable_file.ts";
import { messageOf, UserError } from "../core/base/errors.ts";
import { describeDuration } from "../core/base/quantities.ts";
import { counted, escapeControls } from "../core/base/text.ts";
import { lockForReading } from "../core/gateway/state_directory.ts";
import { type Command, configFile, parseArguments } from "../core/input/command.ts";
import { mapAt } from "../core/input/source.ts";
import { readSource } from "../core/input/yaml/read_source.ts";
import { INTERVALS_OWNER } from "../core/pipeline/devices/intervals_entry.ts";
import { type Backup, MAX_BACKUP_BYTES } from "./backup.ts";
import { REGISTRIES } from "./registries.ts";
import { savedStates } from "./saved_states.ts";
import { readUserFile } from "./user_file.ts";

/** Of saved states. The others are about the old box's clock, store and connection. */
const OWNERS = [...Object.keys(REGISTRIES.drivers), "apps", "flags", "retained", "window", INTERVALS_OWNER];
/** With these, a box would send again the counts and windows that the old one has sent since its backup. */
const OWNERS_OF_UNSENT = ["pcn", "window"];
// An interval that is sent again has the same time, so a few do no harm. Days of estimates would replace true records.
const MAX_INTERVALS_AGE_MS = 3_600_000;

export const restore: Command = async (args) => {
  const { options, flags, operands: [from] } = parseArguments(args, {
    options: ["config"],
    flags: ["force"],
    operands: ["FILE"],
  });
  const [backup, file] = [
    await readBackup(from),
    options.config ?? attempt(() => configFile(undefined)) ?? "sluice.yaml",
  ];
  const stateDir = stateDirIn(backup.text, file);
  const lock = lockForReading(stateDir);
  if (lock === undefined) throw new UserError(`A gateway is running in ${stateDir}. Stop it first.`);
  try {
    // Snapshots have the paths of their files.
    const stateFiles = Object.entries(backup.stateFiles)
      .filter(([name]) => backup.file === resolve(file) || !name.startsWith(`${SNAPSHOTS_FOLDER}/`));
    const files = new Map([
      ...Object.entries(backup.files).map(([name, content]) => [resolve(dirname(file), name), content] as const),
      ...stateFiles.map(([name, content]) => [join(stateDir, name), content] as const),
    ].map(([path, content]) => [path, Uint8Array.fromBase64(content)]));
    if (!flags.has("force")) await requireNothingToLose(backup, files, stateDir);
    const ageMs = backup.madeMs === null ? Infinity : Date.now() - backup.madeMs;
    const stale = backup.isFinal
      ? []
      : [...OWNERS_OF_UNSENT, ...Math.abs(ageMs) > MAX_INTERVALS_AGE_MS ? [INTERVALS_OWNER] : []];
    const { moved = [], leftOut = [] } = Object.groupBy(
      backup.states.filter(([key]) => OWNERS.includes(ownerOf(key))),
      ([key]) => stale.includes(ownerOf(key)) ? "leftOut" : "moved",
    );
    const restored: RestoredStates = { format: 1, id: newStateId(), owners: OWNERS, states: moved };
    const before = attempt(() => Deno.readTextFileSync(file));
    const marker = join(stateDir, RESTORING_FILE);
    await write(marker, "");
    if (before !== undefined && before !== backup.text) await write(`${file}.replaced`, before);
    for (const [path, content] of files) await write(path, content);
    await write(join(stateDir, RESTORED_FILE), JSON.stringify(restored));
    await write(file, backup.text);
    await Deno.remove(marker).then(() => sync(stateDir)).catch((error) => {
      throw new UserError(`Cannot remove ${marker}: ${messageOf(error)}. Check the disk, and restore again.`);
    });
    const age = ageMs >= 0 && ageMs < Infinity ? `, made ${describeDuration(ageMs)} ago` : "";
    console.log(
      `Restored ${file}, ${counted(files.size, "other file")} and ${counted(moved.length, "saved state")}${age}.`,
    );
    if (before !== undefined && before !== backup.text) console.log(`The file that was there is now ${file}.replaced.`);
    if (leftOut.length > 0) {
      console.log(
        "The old gateway went on after the backup, so counts, windows or intervals that were open start afresh.",
      );
    }
    console.log('Give this box the same variables, run "sluice check", and keep the old box switched off.');
  } finally {
    lock.release();
  }
};

async function readBackup(path: string): Promise<Backup> {
  const fix = 'Give the file that "sluice backup" has written.';
  const bytes = await readUserFile(path, MAX_BACKUP_BYTES, fix);
  const backup = attempt(() => JSON.parse(gunzipSync(bytes!, { maxOutputLength: MAX_BACKUP_BYTES }).toString()));
  if (backup?.format !== "sluice backup 1") {
    const isNewer = `${backup?.format}`.startsWith("sluice backup");
    throw new UserError(
      isNewer ? `A newer Sluice has made ${path}. Install that one.` : `${path} is damaged, or no backup. ${fix}`,
    );
  }
  const names = Object.keys({ ...backup.files, ...backup.stateFiles });
  if (names.some((name) => name.split("/").includes(".."))) throw new UserError(`${path} has been altered. ${fix}`);
  return backup;
}

function stateDirIn(text: string, file: string): string {
  const { source, problems } = readSource(text, (name) => Deno.env.get(name));
  const unresolved = problems.find(({ path }) => path.join(".") === "gateway.stateDir");
  if (unresolved !== undefined) {
    throw new UserError(`gateway.stateDir: ${unresolved.cause}. Set it for this command too.`);
  }
  return resolve(dirname(file), `${mapAt(source?.value, "gateway").stateDir ?? "state"}`);
}

async function requireNothingToLose(backup: Backup, files: Map<string, Uint8Array>, stateDir: string): Promise<void> {
  if ((await savedStates(stateDir)).keys().some((key) => OWNERS.includes(ownerOf(key)))) {
    throw new UserError(
      `The gateway in ${stateDir} has totals or other saved states of its own. Add --force to replace them.`,
    );
  }
  for (const path of Object.keys(backup.files).filter(isAbsolute)) {
    if (attempt(() => Deno.readFileSync(path).toBase64()) === files.get(path)?.toBase64()) continue;
    throw new UserError(
      escapeControls(
        `The backup would write ${path}, which is outside the gateway's folders. Add --force to allow it.`,
      ),
    );
  }
}

function ownerOf(key: string): string {
  return key.split("/", 1)[0];
}

async function write(path: string, content: string | Uint8Array): Promise<void> {
  await makeFolderDurably(dirname(path)).then(() => writeDurably(path, content)).catch((error) => {
    throw new UserError(`Cannot write ${path}: ${messageOf(error)}. Run this as the gateway's user, or as root.`);
  });
}
