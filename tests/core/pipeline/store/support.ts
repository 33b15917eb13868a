import { RemoteCalls } from "../../../../core/base/remote_calls.ts";
import { metric, Metrics } from "../../../../core/pipeline/points/metrics.ts";
import { storeCalls } from "../../../../core/pipeline/store/sqlite/store_calls.ts";
import { StoreFile } from "../../../../core/pipeline/store/sqlite/store_file.ts";
import { Store } from "../../../../core/pipeline/store/store.ts";
import { noLog, until } from "../../../support/basics.ts";

export const message = (payload, rest = {}) => ({ topic: "a/b", payload, qos: 1, retain: false, priority: 7, ...rest });
export const reading = (clock?) =>
  message("", {
    topic: "+d/data",
    reading: {
      origin: { device: "d", subtopic: "data", clock },
      sentOn: 5,
      metrics: Metrics.of([metric("a", "int16", 1)]),
    },
  });
export const textOf = ({ payload }) => typeof payload === "string" ? payload : new TextDecoder().decode(payload);
export const ids = async (store, state, topic?) => (await store.search({ state, topic, after: 0, limit: 1000 })).ids;

export async function open(directory, settings = {}) {
  const store = await Store.open(
    directory.file("store.db"),
    { maxMessages: 1e6, groupCommitMs: 5, ...settings },
    noLog,
  );
  return Object.assign(store, { [Symbol.asyncDispose]: () => store.close() });
}

export async function take(store, count) {
  const taken = [];
  while (taken.length < count) taken.push(store.take() ?? await until("a message", () => store.take()));
  return taken;
}

/** A store whose worker is on this thread, with `change(calls)` applied. */
export async function openOnThisThread(directory, settings, change = () => ({}), log = noLog) {
  const calls = storeCalls((...args) => new StoreFile(...args));
  const near = new RemoteCalls((sent) => queueMicrotask(() => far.receive(sent)));
  const far = new RemoteCalls((sent) => queueMicrotask(() => near.receive(sent)), { ...calls, ...change(calls) });
  const store = await Store.over(near, directory.file("store.db"), settings, log);
  return Object.assign(store, { [Symbol.asyncDispose]: () => store.close() });
}
