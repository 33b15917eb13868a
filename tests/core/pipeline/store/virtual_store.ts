// A store in virtual time, whose thread's calls can be watched, held up and made to fail.

import { attempt } from "../../../../core/base/attempt.ts";
import { metric, Metrics } from "../../../../core/pipeline/points/metrics.ts";
import { tempDirectory } from "../../../support/basics.ts";
import { virtualTime } from "../../../support/virtual_time.ts";
import { message, openOnThisThread } from "./support.ts";

export const MIB = 1024 * 1024;

/** A reading whose series takes a little more than `seriesBytes`. */
export const readingOf = (device, seriesBytes = 1, rest = {}) =>
  message("", {
    topic: `+${device}/data`,
    reading: {
      origin: { device, subtopic: "data" },
      sentOn: 5,
      metrics: Metrics.of([metric("a".repeat(seriesBytes), "int16", 1)]),
    },
    ...rest,
  });

/** Replaces a method until it is disposed of. The replacement gets the real one first. */
export function replaced(object, name, replacement) {
  const real = object[name];
  object[name] = function (...args) {
    return replacement.call(this, real.bind(this), ...args);
  };
  return { [Symbol.dispose]: () => void (object[name] = real) };
}

/** `before` gets a store on the same file. A function in `instead` stands in for the call of its name. */
export async function virtualStore(settings = {}, { before, instead = {} } = {}) {
  const stack = new AsyncDisposableStack();
  const directory = stack.use(tempDirectory());
  if (before) {
    await using earlier = await openOnThisThread(directory, { maxMessages: 1e6 });
    await before(earlier);
  }
  const time = stack.use(virtualTime(0));
  const box = {
    directory,
    instead,
    calls: [],
    events: [],
    logLines: [],
    readyCalls: 0,
    pass: (ms = 0) => time.run(performance.now() + ms),
    /** Lets time pass until the promise has settled, and gives its outcome. */
    async finish(promise) {
      let isOver = false;
      promise.catch(() => {}).then(() => isOver = true);
      for (let turn = 0; turn < 1000 && !isOver; turn++) await time.run(performance.now() + 10, () => isOver);
      if (!isOver) throw new Error("It has not finished in 10 s");
      return promise;
    },
    add: (...messages) => box.finish(Promise.all(messages.map((each) => store.append(each, "now")))),
    /** Takes all that the store gives. */
    async takeAll() {
      const taken = [];
      for (let turn = 0; turn < 3; turn++, await box.pass()) for (let each; (each = store.take());) taken.push(each);
      return taken;
    },
    callsOf: (name) => box.calls.filter(([each]) => each === name).map(([, first]) => first),
    [Symbol.asyncDispose]: () => stack.disposeAsync(),
  };
  const watched = (calls) =>
    Object.fromEntries(
      Object.entries(calls).map(([name, call]) => [name, (...args) => {
        box.calls.push([name, ...args]);
        return name in box.instead ? box.instead[name](() => call(...args), ...args) : call(...args);
      }]),
    );
  const log = (level, _subject, text) => box.logLines.push(`${level} ${text}`);
  const store = await openOnThisThread(directory, { maxMessages: 1e6, ...settings }, watched, log);
  store.consumer = { ready: () => box.readyCalls++ };
  for (const name of ["health", "opened", "gap", "settled"]) store.events.on(name, () => box.events.push(name));
  stack.defer(async () => {
    box.instead = {};
    if (box.callsOf("close").length === 0) await box.finish(store.close());
  });
  return Object.assign(box, { store });
}

export function ioError() {
  throw new Error("I/O error");
}

/** The files under this path that the process has open. */
export function openFilesIn(path) {
  const targets = [...Deno.readDirSync("/proc/self/fd")].map(({ name }) =>
    attempt(() => Deno.readLinkSync(`/proc/self/fd/${name}`))
  );
  return targets.filter((target) => target?.startsWith(path));
}
