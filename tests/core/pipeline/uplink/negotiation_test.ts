// Finding the CONNECT and the dialect that a broker accepts.

import assert from "node:assert/strict";
import { AwaitedConnection } from "../../../../core/pipeline/uplink/connect/awaited_connection.ts";
import { KnownBroker } from "../../../../core/pipeline/uplink/connect/brokers.ts";
import { DialectFallback } from "../../../../core/pipeline/uplink/connect/dialect_fallback.ts";
import { Negotiation } from "../../../../core/pipeline/uplink/connect/negotiation.ts";
import { virtualTime } from "../../../support/virtual_time.ts";
import { manualLink } from "./manual_link.ts";

const HOUR = 3_600_000;
const opened = (code?) => ({ stage: "opened", code });

Deno.test("MQTT 3.1.1 is tried at once only if the failure may be about the version, and none was asked for", () => {
  const cases = [
    [undefined, opened(), [true, 4]],
    [undefined, opened(0x81), [true, 4]],
    [undefined, opened(0x86), [false, 5]],
    [undefined, { stage: "dialling" }, [false, 5]],
    [5, opened(1), [false, 5]],
    [4, opened(1), [false, 4]],
  ];
  for (const [asked, loss, expected] of cases) {
    const negotiation = new Negotiation(asked);
    assert.deepEqual([negotiation.failed(negotiation.begin(), loss), negotiation.begin()], expected);
    assert.deepEqual([negotiation.failed(4, opened()), negotiation.begin()], [false, asked ?? 5]);
  }
});

Deno.test("MQTT 3.1.1 is kept for an hour after a refusal that names the version, or after two hang-ups", async () => {
  using time = virtualTime(0);
  await time.run(1000);
  const nextAfter = (negotiation, code) => {
    negotiation.failed(negotiation.begin(), opened(code));
    negotiation.accepted(negotiation.begin());
    return negotiation.begin();
  };
  assert.deepEqual([1, 0x84, 0x80, undefined].map((code) => nextAfter(new Negotiation(), code)), [4, 4, 5, 5]);
  const negotiation = new Negotiation();
  nextAfter(negotiation);
  negotiation.accepted(5);
  assert.deepEqual([nextAfter(negotiation), nextAfter(negotiation)], [5, 4]);
  await time.run(HOUR + 999);
  negotiation.accepted(negotiation.begin());
  assert.equal(negotiation.begin(), 4);
  await time.run(HOUR + 1000);
  assert.equal(negotiation.begin(), 5);
});

Deno.test("a will loses the flags that the broker refuses, one at a time", () => {
  const negotiation = new Negotiation(5);
  const asked = { qos: 2, retain: true };
  const after = (code) => [negotiation.failed(5, opened(code), negotiation.will(asked)), negotiation.will(asked)];
  assert.deepEqual(negotiation.will({ qos: 1, retain: false }), { qos: 1, retain: false });
  assert.deepEqual([0x87, 0x9b, 0x9a, 0x9a, 0x9b, 0x9b].map(after), [
    [false, asked],
    [true, { qos: 1, retain: true }],
    [true, { qos: 1, retain: false }],
    [false, { qos: 1, retain: false }],
    [true, { qos: 0, retain: false }],
    [false, { qos: 0, retain: false }],
  ]);
});

Deno.test("the time for CONNACK doubles each time that it runs out, and is reset by a prompt answer", async () => {
  using time = virtualTime(0);
  await time.run(100_000);
  const negotiation = new Negotiation(5);
  const steps = [[14_999], [15_000], [30_000], [60_000], [7500, "accepted"], [7499, "accepted"]];
  const timeouts = [];
  for (const [takesMs, outcome = "failed"] of steps) {
    negotiation.begin();
    await time.run(performance.now() + takesMs);
    negotiation[outcome](5, opened());
    timeouts.push(negotiation.timeoutMs / 1000);
  }
  assert.deepEqual(timeouts, [15, 30, 60, 60, 60, 15]);
});

Deno.test("a dialect needs a quiet time after two early hang-ups, until a connection with it has passed one", () => {
  const fallback = new DialectFallback();
  assert.deepEqual([fallback.isPlain, fallback.pingAnswered()], [false, true]);
  for (let turn = 0; turn < 2; turn++) fallback.hungUp(1499);
  for (let turn = 0; turn < 3; turn++) fallback.refused();
  assert.deepEqual([fallback.pingAnswered(), fallback.isPlain, fallback.quietMs], [false, false, 1500]);
  fallback.refused();
  assert.deepEqual([fallback.isPlain, fallback.pingAnswered(), fallback.quietMs], [true, true, 1500]);
  assert.deepEqual([fallback.pingAnswered(), fallback.quietMs], [true, 0]);
});

Deno.test("those who wait for a connection fail together after one attempt for each broker, counted anew each time", async () => {
  const awaited = new AwaitedConnection();
  for (const end of ["fail", "succeed", "fail"]) {
    const first = awaited.wait(2);
    awaited.fail("a", "down", false);
    assert.deepEqual([awaited.isAwaited, awaited.wait(2) === first], [true, true]);
    awaited[end]("b", "down", false);
    assert(!awaited.isAwaited);
    await (end === "fail" ? assert.rejects(first, { message: "Cannot connect to b: down" }) : first);
  }
});

Deno.test("a broker is reachable if its stream opens within 15 s, and it is sent nothing", async () => {
  const settings = { brokers: [{ hostname: "127.0.0.1", port: 1 }] };
  const cases = [
    [(link) => link.open(), true],
    [(link) => link.fail("ECONNREFUSED"), false],
    [(_, ended) => ended.abort(), false],
    [(_link, _ended, time) => time.run(15_000), false],
  ];
  for (const [act, expected] of cases) {
    using time = virtualTime(0);
    let link, isReachable;
    const ended = new AbortController();
    const broker = new KnownBroker(settings, 0, (opened) => (link = manualLink(opened)).stream, () => ({}));
    broker.isReachable(ended.signal).then((result) => isReachable = result);
    await time.run(14_999);
    assert.equal(isReachable, undefined);
    await act(link, ended, time);
    await time.run(performance.now());
    assert.deepEqual([isReachable, link.isDestroyed, link.writes], [expected, true, 0]);
    link.isDestroyed = false;
    ended.abort();
    await time.run(60_000);
    assert(!link.isDestroyed, "something is still waiting");
  }
});
