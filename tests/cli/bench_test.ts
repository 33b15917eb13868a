import assert from "node:assert/strict";
import process from "node:process";
import * as fc from "fast-check";
import { describeMachine } from "../../cli/bench/machine.ts";
import { PLANT_POINTS, PlantLedger, POINT_NAMES } from "../../cli/bench/plant_ledger.ts";
import { usageOf } from "../../cli/bench/process_use.ts";
import { showLatency } from "../../cli/bench/report.ts";
import { fileSystemOf } from "../../cli/bench/scratch.ts";
import { percentile, summarize } from "../../cli/bench/statistics.ts";
import { findDamage, randomStream } from "../../cli/bench/stream_damage.ts";
import { bestExchangeTime, wireUse } from "../../cli/bench/wire.ts";
import { readRequest } from "../../drivers/modbus/protocol/request.ts";
import { SEEDED } from "../support/basics.ts";

const downFrom = (count) => Array.from({ length: count }, (_, index) => count - index);

Deno.test("percentiles go by nearest rank, and need enough samples to be shown", () => {
  assert.deepEqual([0, 0.07, 0.5, 1].map((fraction) => percentile(downFrom(100), fraction)), [1, 7, 50, 100]);
  assert.deepEqual([0, 9, 99, 999, 1000].map((count) => showLatency(summarize(downFrom(count)))), [
    "no samples",
    "max 9 ms (9 samples)",
    "p50 50 ms, max 99 ms (99 samples)",
    "p50 500 ms, p99 990 ms, max 999 ms (999 samples)",
    "p50 500 ms, p99 990 ms, p99.9 999 ms, max 1000 ms (1000 samples)",
  ]);
});

Deno.test("the wire's limit counts both frames, and for RTU both silences", () => {
  const request = readRequest(1, "holding", 0, 10);
  const use = (baud, bits, framing, perSecond) =>
    wireUse(bestExchangeTime({ baud, characterMs: bits * 1000 / baud }, framing, request), perSecond, "reads");
  // 8 + 25 + 2 * 3.5 characters of 11 bits
  assert.deepEqual(use(9600, 11, "rtu", 12).rows, [[
    "Use of the wire",
    "55.0 % of its limit of 21.8 reads a second, silences included",
  ]]);
  // 33 characters and 2 * 1.75 ms
  assert.equal(use(115200, 10, "rtu", 1).figures.limitPerSecond.toFixed(2), "157.12");
  // 17 + 51 characters
  assert.equal(use(9600, 10, "ascii", 1).figures.limitPerSecond.toFixed(2), "14.12");
  assert.match(use(9600, 11, "rtu", 23).notes[0], /without keeping the silence/);
});

Deno.test("lost, corrupt and extra bytes are each counted, wherever they are", async () => {
  const fault = fc.tuple(fc.constantFrom("lostBytes", "corruptBytes", "extraBytes"), fc.integer({ min: 1, max: 3 }));
  await fc.assert(
    fc.property(fc.integer({ min: 5, max: 8 }), fc.array(fault, { maxLength: 10 }), (dataBits, faults) => {
      const sent = randomStream(dataBits)(faults.length * 40);
      assert(sent.every((byte) => byte < 2 ** dataBits));
      const expected = { lostBytes: 0, corruptBytes: 0, extraBytes: 0 };
      const received = faults.flatMap(([kind, count], index) => {
        const piece = [...sent.subarray(index * 40, index * 40 + 40)];
        expected[kind] += count;
        if (kind === "lostBytes") return piece.slice(count);
        if (kind === "extraBytes") return [...Array(count).fill(0xff), ...piece];
        return piece.map((byte, at) => at < count * 4 && at % 4 === 0 ? byte ^ 1 : byte);
      });
      assert.deepEqual(findDamage(sent, Uint8Array.from(received)), expected);
    }),
    SEEDED,
  );
});

Deno.test("a long gap, a lost tail and a stream of noise are counted", () => {
  const sent = randomStream(8)(100_000);
  const count = (received) => Object.values(findDamage(sent, Uint8Array.from(received)));
  assert.deepEqual(count([...sent.subarray(0, 10), ...sent.subarray(5010)]), [5000, 0, 0]);
  assert.deepEqual(count(sent.subarray(0, -3)), [3, 0, 0]);
  assert.deepEqual(count([]), [100_000, 0, 0]);
  assert.deepEqual(count(sent.map((byte) => byte ^ 0x40)), [0, 100_000, 0]);
});

Deno.test("the plant's ledger tells right, wrong, repeated, failed and lost messages apart", () => {
  const ledger = new PlantLedger(2);
  const poll = (device) => {
    const registers = new Uint16Array(PLANT_POINTS);
    ledger.serve(device, registers);
    return Object.fromEntries(POINT_NAMES.map((name, index) => [name, registers[index]]));
  };
  const receive = (device, metrics) => ledger.receive(device, JSON.stringify({ metrics }));
  const [right, stale, swapped, late] = [poll(0), poll(0), poll(1), poll(1), poll(0), poll(0)];
  const countOutstanding = ledger.mark();
  poll(1);
  receive(0, right);
  receive(0, right);
  receive(0, { ...stale, p49: right.p49 });
  receive(0, swapped);
  receive(0, { p0_error: "timeout" });
  assert.equal(countOutstanding(), 2);
  receive(1, late);
  assert.equal(countOutstanding(), 1);
  assert.deepEqual(ledger.counts, { served: 7, delivered: 2, duplicates: 1, wrongMessages: 2, failedPolls: 1 });
});

Deno.test("emulators and hypervisors are named, and a real board is not taken for one", () => {
  const board = { "/proc/cpuinfo": "CPU implementer\t: 0x41\nCPU part\t: 0xd03\n\nCPU part\t: 0xd08\n" };
  const pc = { "/proc/cpuinfo": "vendor_id\t: X\nmodel name\t: Some CPU\nflags\t\t: fpu hypervisor sse\n" };
  const describe = (files, architecture = "aarch64") => describeMachine((path) => files[path] ?? "", architecture);
  const real = describe({ ...board, "/sys/firmware/devicetree/base/model": "Acme 4\0" });
  assert.deepEqual([real.processor, real.board, real.virtualization], ["Cortex-A53 and Cortex-A72", "Acme 4", null]);
  assert.deepEqual(
    [
      describe({ ...board, "/proc/thread-self/exe": "/usr/bin/qemu-aarch64-static" }),
      describe({ ...board, "/proc/sys/kernel/arch": "x86_64\n" }),
      describe(pc),
      describe({ ...board, "/sys/firmware/devicetree/base/compatible": "linux,dummy-virt\0" }),
      describe(pc, "x86_64"),
    ].map(({ virtualization }) => virtualization.kind),
    ["qemu-user", "emulator", "emulator", "qemu-system", "hypervisor"],
  );
});

Deno.test("a directory's file system is that of the deepest and latest mount", () => {
  const mounts = "a / ext4 rw 0 0\nb /tmp f2fs rw 0 0\nc /tmp tmpfs rw 0 0\nd /my\\040card vfat rw 0 0\n";
  const types = ["/tmp/x", "/tmp2/x", "/my card"].map((path) => fileSystemOf(path, mounts));
  assert.deepEqual(types, ["tmpfs", "ext4", "vfat"]);
});

Deno.test("a process's CPU and memory agree with the runtime's own counts", () => {
  const { cpuSeconds, residentMb, peakResidentMb } = usageOf(Deno.pid);
  const { user, system } = process.cpuUsage();
  assert(cpuSeconds > 0 && Math.abs(cpuSeconds - (user + system) / 1e6) < 0.2);
  assert(Math.abs(residentMb / (Deno.memoryUsage().rss / 1e6) - 1) < 0.2 && peakResidentMb >= residentMb);
});
