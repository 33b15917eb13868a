// A gateway's computer. The real gateway runs on it, from its configuration file to its packets.

import { startOrFallBack } from "../../../cli/run/fall_back.ts";
import { setClockLead } from "../../../core/base/clock.ts";
import { sharedTimers } from "../../../core/pipeline/devices/kit/schedule.ts";
import { seededDraws } from "../../support/random.ts";
import { Clock } from "./clock.ts";
import { Disk } from "./disk.ts";
import { EventLoop } from "./event_loop.ts";
import { Network } from "./network.ts";
import { preload, standInForWorkers } from "./threads.ts";

export const CONFIG_FILE = "sluice.json";

await preload();

/** It replaces globals until it is disposed of, so there is one at a time. */
export class Machine {
  readonly loop = new EventLoop();
  readonly clock = new Clock(this);
  readonly disk = new Disk(this);
  readonly network = new Network(this);
  /** `running` is what the start has resolved to. */
  process = { startedMs: 0, isDead: true, running: undefined };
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
  }

  /** Does the work after the delay, unless the process has ended by then. */
  later(delayMs, work) {
    return this.loop.after(delayMs, work, this.process);
  }

  /** Resolves once the gateway runs. */
  async start() {
    const process = this.process = { startedMs: this.loop.nowMs, isDead: false, running: undefined };
    process.running = await startOrFallBack(`${this.disk.path}/${CONFIG_FILE}`, this.log);
  }

  kill({ losesUnsynced = false } = {}) {
    Object.assign(this.process, { isDead: true, running: undefined });
    // This is all the state of a process that modules hold.
    sharedTimers.clear();
    setClockLead(undefined);
    this.network.endProcess();
    this.disk.endProcess(losesUnsynced);
  }

  [Symbol.dispose]() {
    this.kill();
    this.#restore.dispose();
    this.disk.remove();
  }
}
