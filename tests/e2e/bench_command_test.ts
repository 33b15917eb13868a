import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { attempt } from "../../core/base/attempt.ts";
import { RingBuffer } from "../../core/pipeline/link/ring_buffer.ts";
import { createTables, respond } from "../../drivers/modbus/protocol/responder.ts";
import { simulateRtuDevices } from "../../drivers/modbus/simulator.ts";
import { servePty } from "../../transports/serial/pty_device.ts";
import { tempDirectory, until } from "../support/basics.ts";
import { FROM_SOURCE, Process, runToEnd } from "../support/process.ts";
import { modbusTcpServer } from "../support/servers.ts";

const command = (line) => [...FROM_SOURCE, "bench", ...line.split(" ")];
const bench = (line) => runToEnd(command(line));
const assertNear = (actual, expected) => assert(Math.abs(actual / expected - 1) < 1e-4, `${actual} for ${expected}`);
const block = (delayMs) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, delayMs);

async function benchJson(line) {
  const { code, stdout, stderr } = await bench(`${line} --json`);
  assert.notEqual(stdout, "", stderr);
  return { code, stderr, ...JSON.parse(stdout) };
}

/** A pty that hands back what `change` makes of each chunk, `characterMs` a byte later. */
function plug(change = (bytes) => bytes, characterMs = 0) {
  const ring = new RingBuffer();
  let waiting = [];
  const send = () => waiting = waiting.slice(attempt(() => pty.write(Uint8Array.from(waiting.slice(0, 4096)))) ?? 0);
  const pty = servePty(ring, () => {
    const bytes = [...ring.copyTo(new Uint8Array(ring.length), 0)];
    ring.clear();
    block(bytes.length * characterMs);
    waiting.push(...change(bytes));
    send();
  });
  const timer = setInterval(send, 2);
  return {
    path: pty.path,
    [Symbol.dispose]() {
      clearInterval(timer);
      pty.close();
    },
  };
}

/** Resolves once the benchmark's gateway has opened its store. */
async function startPlant(directory) {
  const process = new Process(command(`plant --devices 1 --seconds 60 --dir ${directory.path}`));
  await until("the store", () => readdirSync(directory.path, { recursive: true }).some((name) => /\.db$/.test(name)));
  const { pid } = process.child;
  return Object.assign(process, { gatewayPid: Number(Deno.readTextFileSync(`/proc/${pid}/task/${pid}/children`)) });
}

const isRunning = (pid) => /^State:\s+[^Z\s]/m.test(attempt(() => Deno.readTextFileSync(`/proc/${pid}/status`)) ?? "");

Deno.test("with no command it runs three measurements, verifies each and leaves the directory as it was", async () => {
  using directory = tempDirectory();
  directory.write("store.db", "a real store");
  const { code, machine, roundTrip, disk, plant } = await benchJson(
    `--seconds 0.3 --devices 3 --dir ${directory.path}`,
  );
  assert.deepEqual([code, machine.kernel, machine.architecture], [0, Deno.osRelease(), Deno.build.arch]);
  assert.deepEqual([roundTrip.latency.samples, roundTrip.wrongValues], [roundTrip.reads, 0]);
  assertNear(roundTrip.answeredPerSecond, roundTrip.reads / roundTrip.seconds);
  assert(disk.messages > 1000 && disk.flush.samples > 0);
  assert.deepEqual([disk.intactMessages, disk.directory], [disk.messages, directory.path]);
  assert.deepEqual([plant.devices, plant.wrongMessages, plant.lostMessages], [3, 0, 0]);
  assert(plant.verifiedMessages >= 3 && plant.duePolls >= plant.missedPolls && plant.residentMb > 0);
  assert.deepEqual(readdirSync(directory.path), ["store.db"]);
  assert.equal(Deno.readTextFileSync(directory.file("store.db")), "a real store");
});

Deno.test("Ctrl-C ends the gateway's process and removes its files", async () => {
  using directory = tempDirectory();
  await using plant = await startPlant(directory);
  assert(isRunning(plant.gatewayPid));
  assert.equal((await plant.stop("SIGINT")).code, 1);
  assert.equal(plant.stderr, "Stopped by SIGINT before the end.\n");
  assert.deepEqual([readdirSync(directory.path), isRunning(plant.gatewayPid)], [[], false]);
});

Deno.test("the gateway does not outlive a benchmark that is killed", async () => {
  using directory = tempDirectory();
  await using plant = await startPlant(directory);
  assert(isRunning(plant.gatewayPid));
  await plant.stop("SIGKILL");
  await until("the gateway's end", () => !isRunning(plant.gatewayPid));
});

Deno.test("a sound loopback on a pty gets no share of a wire, unless it is paced", async () => {
  using plain = plug();
  const { code, stdout } = await bench(`loopback --port ${plain.path} --baud 115200 --seconds 0.1`);
  assert.equal(code, 0);
  assert.match(stdout, /^Sluice \S+ for [^]* sent, 0 lost, 0 corrupt, 0 extra\n[^]*A pty has no wire/);
  assert.doesNotMatch(stdout, /%/);

  using paced = plug(undefined, 11 / 9.6);
  const { loopback } = await benchJson(`loopback --port ${paced.path} --parity even --seconds 0.1 --paced`);
  assertNear(loopback.wire.limitPerSecond, 9600 / 11);
  assertNear(loopback.wire.usePercent, 100 * loopback.sentBytes / loopback.seconds / (9600 / 11));
});

Deno.test("a loopback that drops and corrupts bytes is caught, with their numbers", async () => {
  let streamed = 0;
  // Bursts pass unharmed.
  using faulty = plug((bytes) =>
    streamed === 0 && bytes.length <= 8 ? bytes : bytes.flatMap((byte) => {
      const index = streamed++;
      return index >= 100 && index < 105 ? [] : index === 300 || index === 900 ? byte ^ 4 : byte;
    })
  );
  const { code, stderr, loopback } = await benchJson(`loopback --port ${faulty.path} --baud 115200 --seconds 0.1`);
  const { sentBytes, lostBytes, corruptBytes, extraBytes } = loopback;
  assert.deepEqual([code, sentBytes, lostBytes, corruptBytes, extraBytes], [1, streamed, 5, 2, 0]);
  assert.match(stderr, /5 lost, 2 corrupt.*Check the plug/);
});

Deno.test("a silent, garbling or absent port gives advice, after no more than three bursts", async () => {
  let heardBytes = 0;
  using silent = plug((bytes) => (heardBytes += bytes.length, []));
  using garbling = plug((bytes) => bytes.map((byte) => byte ^ 1));
  using directory = tempDirectory();
  const cases = [
    [silent.path, /^Nothing came back .* Fit a loopback plug/],
    [garbling.path, /^What came back .* is not what was sent/],
    [directory.file("absent"), /^\S*absent does not exist/],
  ];
  await Promise.all(cases.map(async ([path, expected]) => {
    const { code, stderr } = await bench(`loopback --port ${path}`);
    assert.match(stderr, expected);
    assert.equal(code, 1);
  }));
  assert.equal(heardBytes, 24);
});

Deno.test("a Modbus host is only read, and its errors are counted by kind", async () => {
  const requests = [];
  await using server = await modbusTcpServer((_unitId, pdu) => {
    const number = requests.push(pdu.toHex());
    return number === 5 ? undefined : number % 10 === 0 ? [0x84, 6] : [4, 4, 0, 1, 0, 2];
  });
  const { code, modbus } = await benchJson(`modbus --host 127.0.0.1:${server.port} 30008 2 --reads 120`);
  assert.deepEqual(requests, Array(120).fill("0400070002"));
  assert.deepEqual([code, modbus.answered, modbus.errors.timeout.count, modbus.errors.exception6.count], [
    0,
    107,
    1,
    12,
  ]);
  assert.deepEqual([modbus.latency.p99Ms > 0, modbus.latency.p999Ms, modbus.wire], [true, null, null]);
});

Deno.test("a Modbus device gets a share of the wire only if it is paced, and a refusing one fails", async () => {
  let delayMs = 0;
  const tables = createTables(125);
  const pty = simulateRtuDevices((_unitId, pdu) => (block(delayMs), respond(tables, pdu)));
  using _pty = { [Symbol.dispose]: pty.close };
  const read = (more) => benchJson(`modbus --port ${pty.path} --reads 3 ${more}`);
  const unpaced = (await read("--baud 115200")).modbus;
  assert.deepEqual([unpaced.wire, /A pty has no wire/.test(unpaced.notes)], [null, true]);
  // 263 characters would take 2 s.
  const claimed = (await read("holding:0 125 --baud 1200 --paced")).modbus;
  assert.deepEqual([claimed.wire, /sooner than this baud rate allows/.test(claimed.notes)], [null, true]);
  const refused = await bench(`modbus --port ${pty.path} holding:200`);
  assert.deepEqual([refused.code, refused.stderr], [1, "exception 2 (illegal data address)\n"]);
  delayMs = 42;
  const { wire, answeredPerSecond } = (await read("--baud 9600 --paced")).modbus;
  assertNear(wire.limitPerSecond, 24);
  assertNear(wire.usePercent, 100 * answeredPerSecond / 24);
});

Deno.test("wrong usage exits with 2 before anything is measured, and a bad directory with 1", async () => {
  using directory = tempDirectory();
  const port = `--port ${directory.file("absent")}`;
  const cases = [
    ["--seconds 0", 2, /^--seconds: .* from 0.1 to 3600/],
    ["plant --devices 201", 2, /^--devices: .* from 1 to 200/],
    ["loopback", 2, /^--port PATH is missing/],
    [`modbus ${port} holding:0 126`, 2, /^COUNT: .* from 1 to 125/],
    [`modbus ${port} --unit 0`, 2, /broadcast/],
    [`disk --json --dir ${directory.file("absent")}`, 1, /does not exist\. Give --dir/],
  ];
  await Promise.all(cases.map(async ([line, status, expected]) => {
    const { code, stdout, stderr } = await bench(line);
    assert.match(stderr, expected);
    assert.deepEqual([code, stdout], [status, ""]);
  }));
});
