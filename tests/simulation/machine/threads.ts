// The gateway's workers run on this thread, since another would not follow virtual time.

import { readdirSync } from "node:fs";
import { REGISTRIES } from "../../../cli/registries.ts";
import { knownKeys } from "../../../core/gateway/config/editor_schema.ts";
import { ROOT } from "../../support/basics.ts";

const LOADED_FOLDERS = ["core", "transports/net", "services/history", "drivers"];
const LOADED_FILES = ["cli/run/newer_build.ts", "ffi/process.ts"];
const NOT_LOADED = /^(core\/pki|drivers\/mvb)\/|\/(commands|import)\/|_worker\.ts$/;
const filesIn = (folder) =>
  readdirSync(ROOT + folder, { recursive: true }).filter((name) => name.endsWith(".ts")).sort()
    .map((name) => `${folder}/${name}`);

/** By the name of a worker's file, what it takes for its global scope. */
const scopes = new Map();
/** A worker that was started ahead and never used is left to the next process, which may be on the next machine. */
let machine;

/** Loads all that the gateway loads on use, because loading takes real time. */
export async function preload() {
  const files = LOADED_FOLDERS.flatMap(filesIn);
  for (const file of files.filter((file) => !NOT_LOADED.test(file))) await import(ROOT + file);
  for (const file of LOADED_FILES) await import(ROOT + file);
  await import("node:zlib");
  await knownKeys(REGISTRIES);
  const setScope = (value) => Object.defineProperty(globalThis, "self", { value, configurable: true }).self;
  for (const file of files.filter((file) => file.endsWith("_worker.ts") && !file.includes("pki"))) {
    scopes.set(file.split("/").at(-1), setScope({}));
    await import(ROOT + file);
  }
  setScope(globalThis);
}

/** A worker of the store or the history takes a flush to answer. */
export function standInForWorkers(presentMachine, replace) {
  machine = presentMachine;
  class Worker {
    #isRunning = true;
    #scope;
    #answerMs;

    constructor({ pathname }) {
      const name = pathname.split("/").at(-1);
      this.#answerMs = () => /store|history/.test(name) ? machine.disk.flushMs : 1;
      this.#scope = scopes.get(name);
    }

    postMessage(message) {
      this.#scope.postMessage = (answer) => this.#pass(answer, this.#answerMs(), this);
      this.#pass(message, 0.1, this.#scope);
    }

    terminate() {
      this.#isRunning = false;
    }

    #pass(message, delayMs, receiver) {
      const data = structuredClone(message);
      machine.later(delayMs, () => this.#isRunning && receiver.onmessage({ data }));
    }
  }
  replace(globalThis, { Worker });
}
