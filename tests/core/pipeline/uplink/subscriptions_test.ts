// The filters of several holders, on one connection after another.

import assert from "node:assert/strict";
import { Subscriptions } from "../../../../core/pipeline/uplink/subscriptions.ts";

/** The broker refuses the filters that start with "no". `asked` has what it has been asked. */
function rig() {
  const [asked, warnings] = [[], []];
  const subscriptions = new Subscriptions({ account: "a", id: "g" }, (text) => warnings.push(text));
  const connection = {
    subscribe(filter, qos, answered) {
      asked.push(`+${filter} ${qos}`);
      queueMicrotask(() => answered(filter === "lost" ? undefined : filter.startsWith("no") ? 0x87 : qos));
    },
    unsubscribe: (filter, answered) => (asked.push(`-${filter}`), answered()),
  };
  async function connect(...reserved) {
    const answers = [];
    subscriptions.renew(connection, reserved.map((filter) => [filter, 1]), (isGranted) => answers.push(isGranted));
    await Promise.resolve();
    return answers;
  }
  return { subscriptions, asked, warnings, connect };
}

Deno.test("a shared filter has the highest QoS of its holders, and ends with the last of them", async () => {
  const { subscriptions, asked, connect } = rig();
  assert.deepEqual(await connect(), [true]);
  await subscriptions.add("#client-id/x", 2, "first");
  await subscriptions.add("g/x", 0, "second");
  assert.deepEqual([await subscriptions.remove("g/x", "other"), await subscriptions.remove("g/x", "first")], [
    false,
    true,
  ]);
  assert.deepEqual(subscriptions.list(), [{ topic: "g/x", qos: 0 }]);
  await subscriptions.remove("#client-id/x", "second");
  assert.deepEqual([asked, subscriptions.list()], [["+g/x 2", "+g/x 2", "-g/x"], []]);
});

Deno.test("filters change without a broker while there is none, and are all renewed when there is", async () => {
  const { subscriptions, asked, warnings, connect } = rig();
  await connect();
  subscriptions.disconnected();
  for (const filter of ["a", "b", "no/user"]) await subscriptions.add(filter, 0, "holder");
  await subscriptions.remove("b", "holder");
  assert.deepEqual([await connect("own"), asked], [[true], ["+a 0", "+no/user 0", "+own 1"]]);
  assert.deepEqual(warnings, ['the broker refused the filter "no/user": Not authorized. Check its access rules.']);
  assert.deepEqual(await connect("no/own", "own"), [false]);
});

Deno.test("no holder can change or end a filter of the dialect", async () => {
  const { subscriptions, asked, connect } = rig();
  await connect("own");
  await subscriptions.add("own", 0, "holder");
  await subscriptions.remove("own", "holder");
  assert.deepEqual(asked, ["+own 1"]);
});

Deno.test("a filter that is refused is not kept, and one whose answer is lost with the connection is", async () => {
  const { subscriptions, connect } = rig();
  await connect();
  await assert.rejects(subscriptions.add("no", 0, "holder"), { kind: "deviceRefused" });
  await assert.rejects(subscriptions.add("a/#/b", 0, "holder"), { kind: "invalid" });
  await subscriptions.add("lost", 1, "holder");
  assert.deepEqual(subscriptions.list(), [{ topic: "lost", qos: 1 }]);
});

Deno.test("there are at most 256 filters, which more holders may share", async () => {
  const { subscriptions } = rig();
  for (let index = 0; index < 256; index++) await subscriptions.add(`f${index}`, 0, "first");
  await subscriptions.add("f0", 0, "second");
  await assert.rejects(subscriptions.add("more", 0, "first"), { kind: "tooLarge" });
});
