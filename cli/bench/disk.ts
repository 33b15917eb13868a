// The disk's flush on its own, and then through the store.

import { join } from "node:path";
import { messageOf, UserError } from "../../core/base/errors.ts";
import { sleep, waitAtMost } from "../../core/base/timing.ts";
import { storeEntry } from "../../core/gateway/config/schema.ts";
import { validate } from "../../core/input/validate.ts";
import { PAGE_BYTES } from "../../core/pipeline/store/capacity.ts";
import { DEFAULT_PRIORITY, type Message } from "../../core/pipeline/store/message.ts";
import { Store } from "../../core/pipeline/store/store.ts";
import { type Result, showLatency, showNumber } from "./report.ts";
import { makeScratch } from "./scratch.ts";
import { type Latency, summarize } from "./statistics.ts";

const PAYLOAD_BYTES = 200;
const BATCH_MESSAGES = 1000;
// These bound the wear and the space, to about 40 MB, however long the measurement.
const MAX_FLUSHES = 10_000;
const MAX_BATCHES = 100;
/** Like the store's log, the file grows to this and is then written again from its start. */
const FLUSH_FILE_PAGES = 1024;
const YIELD_EVERY_MS = 100;
const READ_BACK_PATIENCE_MS = 30_000;

export async function measureDisk(
  seconds: number,
  parentDirectory: string | undefined,
  signal: AbortSignal,
): Promise<Result> {
  await using cleanUp = new AsyncDisposableStack();
  const { path, place, description, notes } = cleanUp.use(await makeScratch(parentDirectory));
  const phaseMs = seconds * 1000 / 3;
  const storePath = join(path, "store.db");
  const flush = await timeFlushes(join(path, "flushes"), phaseMs, signal);
  const { oneMessage, messages, messagesPerSecond } = await withStore(
    storePath,
    (store) => timeAppends(store, phaseMs, signal),
  );
  const intactMessages = await withStore(storePath, (store) => countIntact(store, messages, signal));
  return {
    title: `Disk: messages of ${PAYLOAD_BYTES} bytes to a store in ${description}`,
    figures: { ...place, flush, oneMessage, messagesPerSecond, messages, intactMessages },
    rows: [
      ["Flush of one page", showLatency(flush)],
      ["One message, synced", showLatency(oneMessage)],
      ["Many at once, synced", `${showNumber(messagesPerSecond)} messages a second`],
      ["Read back intact", `${intactMessages} of ${messages}`],
    ],
    notes,
    faults: intactMessages === messages
      ? []
      : [`${messages - intactMessages} synced messages did not come back intact. Check the disk.`],
  };
}

function messageAt(index: number): Message {
  const payload = "".padEnd(PAYLOAD_BYTES, `${index} `);
  return { topic: "bench/gateway/disk/data", payload, qos: 1, retain: false, priority: DEFAULT_PRIORITY };
}

async function withStore<Outcome>(path: string, work: (store: Store) => Promise<Outcome>): Promise<Outcome> {
  const store = await Store.open(path, validate(storeEntry, {}, "store"), () => {});
  try {
    return await work(store);
  } finally {
    await store.close();
  }
}

// With blocking calls, since the way to a thread and back would count as the disk's time.
async function timeFlushes(path: string, durationMs: number, signal: AbortSignal): Promise<Latency> {
  const timesMs: number[] = [];
  const page = new Uint8Array(PAGE_BYTES);
  const stopMs = performance.now() + durationMs;
  const file = await Deno.open(path, { createNew: true, write: true });
  try {
    do {
      const yieldMs = Math.min(stopMs, performance.now() + YIELD_EVERY_MS);
      do {
        crypto.getRandomValues(page);
        file.seekSync(timesMs.length % FLUSH_FILE_PAGES * PAGE_BYTES, Deno.SeekMode.Start);
        const startMs = performance.now();
        file.writeSync(page);
        file.syncSync();
        timesMs.push(performance.now() - startMs);
      } while (performance.now() < yieldMs && timesMs.length < MAX_FLUSHES);
      await sleep(1, signal);
    } while (performance.now() < stopMs && timesMs.length < MAX_FLUSHES && !signal.aborted);
  } catch (error) {
    throw new UserError(`Cannot write ${path}: ${messageOf(error)}. Check the disk and its free space.`);
  } finally {
    file.close();
  }
  signal.throwIfAborted();
  return summarize(timesMs);
}

async function timeAppends(
  store: Store,
  phaseMs: number,
  signal: AbortSignal,
): Promise<{ oneMessage: Latency; messages: number; messagesPerSecond: number }> {
  let messages = 0;
  const timeBatches = async (size: number, maxBatches: number): Promise<number[]> => {
    const timesMs: number[] = [];
    const stopMs = performance.now() + phaseMs;
    do {
      signal.throwIfAborted();
      const batch = Array.from({ length: size }, () => messageAt(messages++));
      const startMs = performance.now();
      await Promise.all(batch.map((message) => store.append(message, "now")));
      timesMs.push(performance.now() - startMs);
    } while (performance.now() < stopMs && timesMs.length < maxBatches);
    return timesMs;
  };
  const oneMessage = summarize(await timeBatches(1, MAX_FLUSHES));
  const batchesMs = await timeBatches(BATCH_MESSAGES, MAX_BATCHES);
  const totalMs = batchesMs.reduce((sum, timeMs) => sum + timeMs);
  return { oneMessage, messages, messagesPerSecond: batchesMs.length * BATCH_MESSAGES * 1000 / totalMs };
}

/** Takes them as the uplink would, from a store that has just been opened and so has none in memory. */
async function countIntact(store: Store, messages: number, signal: AbortSignal): Promise<number> {
  let intact = 0;
  for (let index = 0; index < messages; index++) {
    signal.throwIfAborted();
    let message = store.take();
    const stopMs = performance.now() + READ_BACK_PATIENCE_MS;
    for (; message === undefined; message = store.take()) {
      if (store.isDrained || performance.now() >= stopMs) return intact;
      await waitAtMost(READ_BACK_PATIENCE_MS, new Promise<void>((resolve) => store.consumer = { ready: resolve }));
    }
    const { position, payload } = message;
    const text = typeof payload === "string" ? payload : new TextDecoder().decode(payload);
    // By its own number, so that one lost message does not condemn all that follow.
    const number = parseInt(text);
    if (number >= index && text === messageAt(number).payload) intact++;
    store.remove(position, "confirmed");
  }
  return intact;
}
