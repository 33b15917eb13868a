import assert from "node:assert/strict";
import { Point } from "../../../core/pipeline/points/point.ts";
import { pointNamesOf, Sampler } from "../../../drivers/mvb/runtime/sampler.ts";
import { TrafficStore } from "../../../drivers/mvb/runtime/traffic_store.ts";
import { bytes } from "../../support/basics.ts";
import { mvbDataset, validProject } from "../../support/mvb.ts";

const at = (timeMs) => ({ monotonicMs: timeMs, epochMs: 1e6 + timeMs });

function rig(forced = "bad") {
  const { variables, datasets } = validProject({
    TrafficStore: mvbDataset("In", 1, "SINK", 4),
    Variables: [
      { Name: "a", Type: "U8", DataSet: "In", DataAddress: 0, CheckAddress: 24, Timeout: 100 },
      { Name: "b", Type: "U8", DataSet: "In", DataAddress: 8 },
    ],
  });
  const points = new Map(variables.flatMap(pointNamesOf).map((name) => [name, new Point({ name, type: "uint16" }, 0)]));
  const store = new TrafficStore({ timeoutMs: 1000, forced }, 0);
  const sent = [];
  const sampler = new Sampler(variables, points, store, (timeMs, points) => {
    sent.push([timeMs - 1e6, ...points.map(({ value, reason }) => reason ?? value)]);
  });
  sampler.refresh(at(0));
  return {
    receive: (hex, timeMs) => store.image(datasets[0]).replace(bytes(hex), at(timeMs)),
    /** Returns what was published. */
    sample(timeMs, { publish = true } = {}) {
      sampler.refresh(at(timeMs));
      if (publish) sampler.publish();
      return sent.splice(0);
    },
  };
}

Deno.test("a reading is published once, with the time of its arrival", () => {
  const { receive, sample } = rig();
  assert.deepEqual(sample(10), []);
  receive("01020040", 20);
  assert.deepEqual([sample(30), sample(40)], [[[20, 1, 2]], []]);
  receive("01020040", 50);
  assert.deepEqual(sample(60), [[50, 1, 2]]);
});

Deno.test("each variable goes stale in its own time, and its last reading is published first", () => {
  const { receive, sample } = rig();
  receive("01020040", 0);
  sample(0);
  receive("03040040", 10);
  assert.deepEqual(sample(110, { publish: false }), []);
  assert.deepEqual(sample(111, { publish: false }), [[10, 3, 4], [111, "it is older than its timeout of 100 ms"]]);
  assert.deepEqual([sample(1010), sample(1011)], [[], [[1011, "its dataset has not been received for 1000 ms"]]]);
});

Deno.test("a dataset that never comes is reported", () => {
  assert.deepEqual(rig().sample(1001), [[1001, ...Array(2).fill("its dataset has never been received")]]);
});

Deno.test("the check variable gives the quality", () => {
  const says = "its check variable says";
  const cases = [["00", `${says} error`], ["c0", `${says} undefined`], ["80", `${says} forced`], ["80", 1, "good"]];
  for (const [check, expected, forced] of cases) {
    const { receive, sample } = rig(forced);
    receive(`010200${check}`, 5);
    assert.deepEqual(sample(6), [[5, expected, 2]]);
  }
});
