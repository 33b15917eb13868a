// Damages one file of a gateway that has lost power, starts the packed executable on it, and judges what the broker gets.

import assert from "node:assert/strict";
import * as fs from "node:fs";
import { join } from "node:path";
import { pause, tempDirectory, until } from "../support/basics.ts";
import { apiClient, Process } from "../support/process.ts";
import { scriptedBroker } from "../support/scripted_broker.ts";
import { modbusTcpServer } from "../support/servers.ts";
import { installPacked, peerFile } from "./peers.ts";
import { buildC } from "./peers/build_c.ts";

const EDITS = {
  emptied: (bytes) => bytes.subarray(0, 0),
  truncated: (bytes, at) => bytes.subarray(0, at),
  zeroed: (bytes, at) => bytes.fill(0, at & ~511, Math.min(bytes.length, (at & ~511) + 512)),
  flipped: (bytes, at) => (bytes[at] ^= 1 << at % 8, bytes),
};
const KINDS = [...Object.keys(EDITS), "zeroed", "flipped", "eio", "readonly", "full"];
const CACHE_FILE = /\/(checked|cache\/[^/]+)$/;
const POINTS = { count: { table: "holding", address: 0 }, twice: { table: "holding", address: 1 } };

const filesIn = (path) =>
  fs.readdirSync(path, { recursive: true }).map((name) => join(path, name)).filter((file) => fs.statSync(file).isFile())
    .sort();

export async function damageRig() {
  await using stack = new AsyncDisposableStack();
  const directory = stack.use(tempDirectory());
  const { executable, options } = await installPacked(directory, { isAlone: true });
  const shim = await buildC(peerFile("failing_disk.c"), ["-shared", "-fPIC"]);
  let count = 0;
  const meter = stack.use(
    await modbusTcpServer(() => (count = count % 30_000 + 1, [3, 4, count >> 8, count, count >> 7, count << 1])),
  );
  let isUp = false;
  const broker = stack.use(await scriptedBroker((_packet, client) => !isUp && client.hangUp()));
  directory.write("list.csv", "name,table,address\ncount,holding,0\ntwice,holding,1\n");
  const device = { driver: "modbus", host: `127.0.0.1:${meter.port}`, everyMs: 20 };
  const file = directory.write(
    "sluice.yaml",
    JSON.stringify({
      gateway: { account: "acme", id: "gw1" },
      http: { listen: "127.0.0.1:0" },
      mqtt: { url: broker.url, idMetric: "id", lifecycle: false },
      devices: { meter: { ...device, points: POINTS }, listed: { ...device, points: "list.csv" } },
    }),
  );
  const state = directory.file("state");
  const start = async (env = {}) => {
    const sluice = new Process([executable, "run", "--config", file], {
      ...options,
      env: { ...options.env, TMPDIR: directory.file("spare"), ...env },
    });
    await sluice.expect("stderr", / started with /).catch((error) =>
      sluice.stop("SIGKILL").then(() => Promise.reject(error))
    );
    const [, url] = await sluice.expect("stderr", /listening on (\S+)/);
    return Object.assign(sluice, { url });
  };

  // One orderly stop and one cut, so that the database and its log both hold messages.
  const posts = [];
  let [token, backlog] = ["", []];
  for (const signal of ["SIGTERM", "SIGKILL"]) {
    await using sluice = await start();
    const api = apiClient(sluice.url, token = fs.readFileSync(`${state}/admin.token`, "utf8"));
    await api("POST", "/api/tokens/readonly");
    await api("PATCH", "/api/config", { mqtt: { keepAliveSeconds: posts.length + 30 } });
    for (let turn = 0; turn < 60; turn++) {
      posts.push(`post ${posts.length} `.repeat(turn % 20 === 0 ? 400 : 20));
      assert.equal((await api("POST", "/api/messages", { topic: "t", payload: posts.at(-1) })).status, 202);
      await pause(5);
    }
    backlog = (await api("GET", "/api/messages/export")).text.trim().split("\n").map((line) => JSON.parse(line));
    await sluice.stop(signal);
  }
  const readings = new Map(backlog.filter(({ metrics }) => metrics).map((reading) => [reading.id, reading]));
  assert(readings.size > 30 && backlog.length === readings.size + posts.length);
  const original = new Map(
    [...filesIn(state), file, directory.file("list.csv")].map((path) => [path, fs.readFileSync(path)]),
  );
  const runtimeFiles = (pattern) => filesIn(directory.file("runtime")).filter((path) => pattern.test(path));
  isUp = true;

  async function runCase(seed: number) {
    const draw = (salt, below) =>
      Math.floor((Math.abs(Math.sin(seed * 12.9898 + salt * 78.233)) * 43758.5453) % 1 * below);
    const stores = ["store.db", "store.db-wal"].map((name) => join(state, name));
    const isRuntime = seed % 10 === 9;
    const choices = isRuntime
      ? runtimeFiles([/./, /\/(deno|main.js|store_worker.js)$/, CACHE_FILE, CACHE_FILE][draw(4, 4)])
      : seed % 2
      ? stores
      : [...original.keys()];
    let path = choices[draw(1, choices.length)];
    // A bit in a text that people edit makes another text, which nothing could tell from an edit.
    const kinds = path.startsWith(state) || CACHE_FILE.test(path)
      ? KINDS
      : isRuntime
      ? Object.keys(EDITS)
      : ["emptied", "zeroed", "eio"];
    const kind = kinds[draw(2, kinds.length)];
    fs.rmSync(state, { recursive: true });
    for (const [name, bytes] of original) {
      fs.mkdirSync(join(name, ".."), { recursive: true }), fs.writeFileSync(name, bytes);
    }
    let env = {};
    if (kind in EDITS) {
      const bytes = fs.readFileSync(path);
      fs.writeFileSync(
        path,
        EDITS[kind](bytes, draw(3, draw(5, 4) === 0 ? Math.min(bytes.length, 5000) : bytes.length)),
      );
    } else {
      if (kind !== "eio" && draw(3, 2) === 0) path = isRuntime ? join(path, "..") : state;
      env = { LD_PRELOAD: shim, FAULT_PATH: path, FAULT_KIND: kind, FAULT_SWITCH: directory.write("switch", "") };
    }
    broker.packets.length = 0;
    const startMs = Date.now();
    const sent = (topic) =>
      broker.of("publish").filter((packet) => packet.topic.endsWith(topic)).map(({ payload }) => `${payload}`);
    const data = () => sent("/data").map((payload) => JSON.parse(payload));
    let sluice;
    try {
      sluice = await start(env);
      await until("live data", () => data().some(({ sentOn }) => sentOn > startMs), 15_000);
      fs.rmSync(directory.file("switch"), { force: true });
      const isWhole = () =>
        new Set(sent("t")).size === posts.length &&
        new Set(readings.keys()).isSubsetOf(new Set(data().map(({ metrics }) => metrics.id)));
      const hasAlarm = async () => {
        const { status, body } = await apiClient(sluice.url, token)("GET", "/api/status");
        return status === 200 && body.store.state === "ok" && body.store.alarm !== null;
      };
      await until("the backlog or an alarm", async () => isWhole() || await hasAlarm(), 20_000);
      assert.deepEqual(sent("t").filter((payload) => !posts.includes(payload)), []);
      for (const { sentOn, metrics } of data()) {
        if (readings.has(metrics.id)) {
          assert.deepEqual([sentOn, metrics], [readings.get(metrics.id).sentOn, readings.get(metrics.id).metrics]);
        } else assert(metrics.twice === 2 * metrics.count || "count_error" in metrics, JSON.stringify(metrics));
      }
      return isWhole() ? "whole" : "alarm";
    } catch (error) {
      throw new Error(
        `Case ${seed}, ${path.slice(directory.path.length)} ${kind}: ${error.message}\n${
          sluice?.stderr.slice(-1500) ?? ""
        }`,
      );
    } finally {
      await sluice?.stop("SIGKILL");
    }
  }
  const resources = stack.move();
  return { runCase, [Symbol.asyncDispose]: () => resources.disposeAsync() };
}

if (import.meta.main) {
  const [cases = 2000, firstSeed = 0] = Deno.args.map(Number);
  await using rig = await damageRig();
  const totals = { whole: 0, alarm: 0, failed: 0 };
  for (let seed = firstSeed; seed < firstSeed + cases; seed++) {
    totals[await rig.runCase(seed).catch((error) => console.log(error.message) ?? "failed")]++;
  }
  console.log(totals);
  Deno.exitCode = Number(totals.failed > 0);
}
