// The machine's processes: their signals and variables, the children that they start, and exec.

import { runUntilStopped } from "../../../cli/run/run.ts";
import { startOrFallBack } from "../../../cli/run/fall_back.ts";
import { libc } from "../../../ffi/libc.ts";

/** How long the launcher takes before a build's own code runs. */
const LAUNCH_MS = 200;
const CHECK_MS = 1500;

/**
 * `build` has a `version` and a `path`. A faulty one has `brokenPorts` that it cannot connect to, `crashesAfterMs`,
 * `hangs` or `failsCheck`. Apart from that, every build is the real product.
 */
export class Process {
  isDead = false;
  /** What the start of its gateway has resolved to, until that begins to stop. */
  running = undefined;
  /** Is called with `{ code, signal }` when it ends, unless it becomes another program. */
  onExit = (_status) => {};
  /** Takes the lines that a command prints. */
  print = undefined;
  readonly startedMs;
  readonly listeners = new Map();

  constructor(readonly machine, readonly build, readonly env = {}, readonly parent = undefined) {
    this.startedMs = machine.loop.nowMs;
    // As scripts/launcher.sh does.
    this.env = { SLUICE_FIRST_BUILD: build.path, ...env, SLUICE_BUILD: build.path };
  }

  log = (...line) => void (this.isDead || this.machine.log(...line));

  /** Does what "sluice run" does. Rejects if that throws. */
  async runGateway(file) {
    const { machine, build } = this;
    if (build.crashesAfterMs !== undefined) machine.later(build.crashesAfterMs, () => this.crash({ code: 1 }));
    if (build.hangs || build.crashesAfterMs === 0) return;
    const start = async (...args) => {
      const running = await startOrFallBack(...args);
      machine.setRunning(this, running);
      return { ...running, stop: () => (machine.setRunning(this, undefined), running.stop()) };
    };
    try {
      await runUntilStopped(file, this.log, start);
    } catch (error) {
      if (!this.isDead) throw error;
    } finally {
      this.exit({ code: 0 });
    }
  }

  signal(name) {
    const deliver = () => {
      const listeners = this.listeners.get(name) ?? [];
      if (listeners.length === 0) this.crash({ signal: name });
      for (const listener of listeners) listener();
    };
    this.machine.loop.after(0.1, deliver, this);
  }

  crash(status) {
    this.machine.events.emit("crash");
    this.exit(status);
  }

  exit({ code = 128, signal = null }) {
    if (this.isDead) return;
    this.machine.end(this);
    this.onExit({ code, signal, success: code === 0 });
  }
}

export function standInForProcesses(machine, replace) {
  const { loop } = machine;
  const buildAt = (path, command, isTrial = false) => {
    const build = machine.identify(path);
    machine.events.emit("launch", build, command, isTrial);
    return build;
  };
  /** Resolves to how it has ended, in its parent. */
  const statusOf = (child) =>
    new Promise((resolve) => child.onExit = (status) => loop.after(0.1, () => resolve(status), child.parent));

  /** The only program is a build, which the shell is given with its arguments. */
  class Command {
    constructor(_shell, readonly options) {}

    spawn() {
      const { current: parent } = machine;
      const { args: [path, command, , file], env } = this.options;
      const child = machine.add(new Process(machine, buildAt(path, command, true), { ...parent.env, ...env }, parent));
      machine.process = child;
      loop.after(LAUNCH_MS, () => child.runGateway(file), child);
      return { status: statusOf(child), kill: (signal) => child.signal(signal) };
    }

    async output() {
      const { args: [path, command], signal } = this.options;
      const child = machine.add(new Process(machine, buildAt(path, command), {}, machine.current));
      loop.after(CHECK_MS, () => child.exit({ code: child.build.failsCheck ? 1 : 0 }), child);
      signal.addEventListener("abort", () => child.exit({ signal: "SIGTERM" }));
      return { ...await statusOf(child), stderr: new TextEncoder().encode("it is faulty") };
    }
  }

  replace(Deno, {
    Command,
    // No child outlives its parent here, so all can have one id.
    pid: 1,
    ppid: 1,
    addSignalListener(name, listener) {
      const { listeners } = machine.current;
      listeners.set(name, [...listeners.get(name) ?? [], listener]);
    },
    removeSignalListener(name, listener) {
      const { listeners } = machine.current;
      listeners.set(name, listeners.get(name).filter((each) => each !== listener));
    },
  });
  const { log } = console;
  replace(console, { log: (...parts) => (machine.current.print ?? log)(...parts) });
  replace(Deno.env, { get: (name) => machine.current.env[name] });
  replace(libc, {
    prctl: () => 0,
    /** The caller goes on as a dead process, for which no timer fires and no file is written. */
    execv(_shell, pointers) {
      const [, path, command, , file] = Array.from(
        pointers.subarray(0, -1),
        (pointer) => Deno.UnsafePointerView.getCString(Deno.UnsafePointer.create(pointer)),
      );
      const { current: before } = machine;
      machine.end(before);
      const next = machine.process = machine.add(new Process(machine, buildAt(path, command), before.env));
      next.onExit = before.onExit;
      loop.after(LAUNCH_MS, () => next.runGateway(file), next);
      return 0;
    },
  });
}
