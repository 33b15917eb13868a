import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { ROOT } from "../support/basics.ts";
import { runToEnd } from "../support/process.ts";

/** Runs a command that must succeed, and returns what it printed. */
export async function succeed(command: string[], options?: Deno.CommandOptions) {
  const { code, stdout, stderr } = await runToEnd(command, options);
  assert.equal(code, 0, `${command.join(" ")}\n${stdout}\n${stderr}`);
  return stdout;
}

/** Makes `path` a new repository of the working tree, committed or not, with nothing built or fetched. */
export async function copyCheckout(path: string) {
  const listing = await succeed(["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"], { cwd: ROOT });
  for (const file of listing.split("\0")) {
    if (!existsSync(join(ROOT, file)) || !Deno.lstatSync(join(ROOT, file)).isFile) continue;
    Deno.mkdirSync(dirname(join(path, file)), { recursive: true });
    Deno.copyFileSync(join(ROOT, file), join(path, file));
  }
  const git = ["git", "-c", "user.name=Test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgSign=false"];
  for (const args of [["init"], ["add", "."], ["commit", "-m", "Copy"]]) {
    await succeed([...git, ...args], { cwd: path });
  }
  return path;
}
