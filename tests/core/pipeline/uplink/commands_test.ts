// Who answers a command from the broker, and whether it is too old.

import assert from "node:assert/strict";
import { Applications } from "../../../../core/pipeline/uplink/applications.ts";
import { Freshness } from "../../../../core/pipeline/uplink/freshness.ts";
import { virtualTime } from "../../../support/virtual_time.ts";

Deno.test("a command ages from when it was sent if that can be believed, and else from its arrival", async () => {
  for (const [ageMs, leftMs] of [[300, 700], [undefined, 1000], [-999, 1000], [-5000, 1000]]) {
    using time = virtualTime(0);
    await time.run(5000);
    const freshness = new Freshness({}, ageMs && Date.now() - ageMs, 1000);
    await time.run(5000 + leftMs);
    assert.equal(freshness.objection, undefined);
    await time.run(5001 + leftMs);
    assert.match(freshness.objection, /it is 1001 ms old, and mqtt\.maxCommandAgeMs is 1000/);
  }
});

Deno.test("a retained command is stale, and so is a queued one whose age is not known", () => {
  using _time = virtualTime(0);
  const objectionTo = (message, sentOn) => new Freshness(message, sentOn, 1000).objection;
  assert.match(objectionTo({ retain: true }, Date.now()), /it was retained/);
  assert.equal(objectionTo({ wasQueued: true }, Date.now() + 999), undefined);
  for (const sentOn of [undefined, Date.now() + 1000]) {
    assert.match(objectionTo({ wasQueued: true }, sentOn), /unknown time/);
  }
  Date.now = () => 5000;
  assert.match(objectionTo({ wasQueued: true }, 5000), /unknown time/);
});

Deno.test("an application that has been replaced does not take its successor along when it ends", () => {
  const applications = new Applications();
  const [lists, first, second] = [[], {}, {}];
  applications.onChange = () => lists.push(applications.ids.join());
  const registrations = [first, second].map((application) => applications.register("A", application));
  registrations[0][Symbol.dispose]();
  assert.equal(applications.get("A"), second);
  registrations[1][Symbol.dispose]();
  assert.deepEqual(lists, ["A", "A", ""]);
});
