// A gateway's computer. The real gateway runs on it, from its configuration file to its packets.

import { EventEmitter } from "node:events";
import { setClockLead } from "../../../core/base/clock.ts";
import { simulateVersion, VERSION } from "../../../core/base/version.ts";
import { sharedTimers } from "../../../core/pipeline/devices/kit/schedule.ts";
import { seededDraws } from "../../support/random.ts";
import { Clock } from "./clock.ts";
import { Disk } from "./disk.ts";
import { EventLoop } from "./event_loop.ts";
import { Network } from "./network.ts";
import { Process, standInForProcesses } from "./processes.ts";
import { preload, standInForWorkers } from "./threads.ts";

export const CONFIG_FILE = "sluice.json";
export const INSTALLED_FILE = "sluice";
export const INSTALLED_VERSION = VERSION;
const MAX_STOP_MS = 90_000;

await preload();

/** It replaces globals until it is disposed of, so there is one at a time. */
export class Machine {
  readonly loop = new EventLoop((owner) => this.enter(owner ?? this.process));
  readonly clock = new Clock(this);
  readonly disk = new Disk(this);
  readonly network = new Network(this);
  /** Emits "running", "notRunning", "crash", and "launch" with a build, its command and `isTrial`. */
  readonly events = new EventEmitter().setMaxListeners(0);
  readonly installed = { version: INSTALLED_VERSION, path: `${this.disk.path}/${INSTALLED_FILE}` };
  /** Gives the build that a file holds, as `Process` describes it. */
  identify = (_path) => this.installed;
  /** The process that has the gateway or is about to: that of the service, or the child that it has on trial. */
  process = Object.assign(new Process(this, this.installed), { isDead: true });
  /** The process whose code is running. Whatever the site does counts as done by `process`. */
  current = this.process;
  #processes = new Set();
  readonly #restore = new DisposableStack();

  constructor(seed, readonly log) {
    const replace = (object, members) => {
      for (const [name, value] of Object.entries(members)) {
        const before = Object.getOwnPropertyDescriptor(object, name);
        Object.defineProperty(object, name, { value, configurable: true, writable: true });
        this.#restore.defer(() => before ? Object.defineProperty(object, name, before) : delete object[name]);
      }
    };
    const { random } = seededDraws(~seed);
    replace(Math, { random });
    replace(crypto, { randomUUID: () => random().toString(16).slice(2).padEnd(36, "0") });
    for (const part of [this.clock, this.disk, this.network]) part.standIn(replace);
    standInForWorkers(this, replace);
    standInForProcesses(this, replace);
  }

  /** Does the work after the delay, unless the process has ended by then. */
  later(delayMs, work) {
    return this.loop.after(delayMs, work, this.current);
  }

  /** Starts the installed build. Resolves once a gateway runs, and rejects if the start is refused. */
  start() {
    this.enter(this.process = this.add(new Process(this, this.installed)));
    return new Promise((resolve, reject) => {
      let hasRun = false;
      this.events.once("running", () => resolve(void (hasRun = true)));
      // An error that comes later escapes, and fails the run.
      this.process.runGateway(`${this.disk.path}/${CONFIG_FILE}`)
        .catch((error) => hasRun ? Promise.reject(error) : reject(error));
    });
  }

  /** Asks the service to stop, and waits for as long as systemd would. Resolves to whether it has ended. */
  stop() {
    const service = this.process.parent ?? this.process;
    service.signal("SIGTERM");
    return new Promise((resolve) => {
      service.onExit = () => this.loop.after(0, () => resolve(true));
      this.loop.after(MAX_STOP_MS, () => resolve(false));
    });
  }

  /** Ends every process. */
  kill({ losesUnsynced = false } = {}) {
    for (const process of this.#processes) this.end(process, losesUnsynced);
    if (losesUnsynced) this.disk.loseUnsyncedBytes();
    this.disk.isCutNear = false;
  }

  /** Runs a command of the installed build. Resolves to what it has printed, and to its `error` or `isKilled`. */
  async command(command, args) {
    const process = this.add(new Process(this, this.installed));
    const outcome = { printed: "", error: undefined, isKilled: true };
    process.print = (line) => outcome.printed += `${line}\n`;
    const run = async () => {
      await command(args, process.log).catch((error) => outcome.error = error);
      outcome.isKilled = false;
      this.end(process);
    };
    this.loop.after(0, run, process);
    while (!process.isDead) await this.loop.sleep(20);
    return outcome;
  }

  add(process) {
    this.#processes.add(process);
    return process;
  }

  enter(process) {
    this.current = process;
    simulateVersion(process.build.version);
  }

  setRunning(process, running) {
    if (process.running === running) return;
    process.running = running;
    this.events.emit(running === undefined ? "notRunning" : "running");
  }

  end(process, losesUnsynced = false) {
    this.#processes.delete(process);
    process.isDead = true;
    this.setRunning(process, undefined);
    this.disk.endProcess(process, losesUnsynced);
    if (process !== this.process) return;
    // This is all the state of a gateway's process that modules hold.
    sharedTimers.clear();
    setClockLead(undefined);
    this.network.endProcess();
    this.process = process.parent ?? process;
  }

  [Symbol.dispose]() {
    this.kill();
    simulateVersion(INSTALLED_VERSION);
    this.#restore.dispose();
    this.disk.remove();
  }
}
