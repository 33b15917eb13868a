// Packed builds. Each is a small file with a real header, and the machine runs the real product under its version.

import { Buffer } from "node:buffer";
import { readFileSync } from "node:fs";
import { STORE_FORMAT } from "../../../core/pipeline/store/capacity.ts";
import { INSTALLED_FILE, INSTALLED_VERSION } from "../machine/machine.ts";
import { OFFICE_KEY, OTHER_KEY, signatureOf } from "./signing.ts";

// A build has four of the fleet's parts, and its runtime begins in the third.
const [CODE_BYTES, RUNTIME_BYTES] = [70_000, 40_000];

function pack(version, runtime, target = Deno.build.arch) {
  const header = Object.entries({
    version,
    kept_stores: STORE_FORMAT,
    target,
    runtime_offset: CODE_BYTES,
    runtime_sha256: runtime,
  }).map(([key, value]) => `sluice_${key}=${value}\n`);
  // The lengths of these fillings share no factor with that of a chunk, so that a misplaced chunk changes the file.
  const content = Buffer.concat([
    Buffer.alloc(CODE_BYTES, `of ${version}, `),
    Buffer.alloc(RUNTIME_BYTES, `${runtime}, `),
  ]);
  content.write(`#!/bin/sh\n${header.join("")}`);
  return content;
}

export class BuildShelf {
  /** What the office's key has signed. */
  #signed = [];
  #made = 0;

  constructor(readonly machine) {
    machine.disk.writeBytes(INSTALLED_FILE, pack(INSTALLED_VERSION, "first"));
    machine.identify = (path) => {
      if (path === machine.installed.path) return machine.installed;
      const content = readFileSync(path);
      const build = this.#signed.find(({ signed }) => signed.equals(content));
      return { ...build ?? { version: "9.9.9", isUnsigned: true, failsCheck: true, crashesAfterMs: 0 }, path };
    };
  }

  /** Each is newer than the one before. `faults` are those of `Process`, `isByOtherKey`, `isAltered` and `target`. */
  make({ runtime = "first", ...faults } = {}) {
    const version = `${Number.parseInt(INSTALLED_VERSION) + 1}.${++this.#made}.0`;
    const signed = pack(version, runtime, faults.target);
    const signature = signatureOf(signed, faults.isByOtherKey ? OTHER_KEY : OFFICE_KEY);
    const content = faults.isAltered ? Buffer.from(signed).fill(0, 5000, 5001) : signed;
    const build = { version, signed, content, signature, ...faults };
    if (!faults.isByOtherKey) this.#signed.push(build);
    return build;
  }
}
